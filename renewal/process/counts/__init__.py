"""The distribution of the number of events, and the methods that compute it."""
