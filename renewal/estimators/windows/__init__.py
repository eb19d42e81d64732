"""The gap distribution from event histories seen through windows."""
