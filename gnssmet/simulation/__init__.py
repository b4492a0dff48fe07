"""A synthetic atmosphere, and the files that a network would record under it."""
