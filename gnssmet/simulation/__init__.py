"""A synthetic atmosphere, and the files that a network would record under it.

Constants without a source are invented, to be plausible. Noise, multipath and turbulence were sized
so that the residuals resemble those of the real Dutch network at each elevation.
"""
