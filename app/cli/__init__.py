"""The `halfspace` command."""
