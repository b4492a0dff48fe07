"""The run folder: one commit protocol, one cache key."""
