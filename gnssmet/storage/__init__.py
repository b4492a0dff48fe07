"""The folders that gnssmet writes: their commit, their cache, and reading a run as one."""
