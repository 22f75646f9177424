"""A policy that passes messages along the gains, and reads measurements alone."""
