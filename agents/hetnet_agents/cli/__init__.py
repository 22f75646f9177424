"""The `hetnet` command."""
