"""Residual conversion, multipath, wet delay, IPW, slant water and rays."""
