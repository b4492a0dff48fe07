"""Water-vapour tomography: voxels and rays, and optimal estimation of the 3-D field."""
