"""The failures of parts that are already in use, each on its own and all together."""
