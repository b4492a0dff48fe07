"""Another program's files, merged into one solution."""
