"""The geometry of water-vapour tomography: voxels, and the rays through them."""
