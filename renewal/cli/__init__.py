"""The `renewal` command, and the reading of files."""
