"""The single layer, interpolators, grids and cross-validation."""
