"""The `cabne` command."""
