"""Maps, animation and report."""
