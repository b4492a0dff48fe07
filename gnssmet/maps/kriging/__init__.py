"""Height-aware kriging, with parameters fitted to the data."""
