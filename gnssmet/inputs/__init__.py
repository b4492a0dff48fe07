"""What the given files are, and which of them apply."""
