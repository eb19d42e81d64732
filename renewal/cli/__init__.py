"""The `renewal` command."""
