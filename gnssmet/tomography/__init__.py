"""Voxels, and the rays through them."""
