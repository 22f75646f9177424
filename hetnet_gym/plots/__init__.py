"""Pictures of networks and allocations."""
