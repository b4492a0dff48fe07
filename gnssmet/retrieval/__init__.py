"""Residual conversion, imported delays, multipath, wet delay and water."""
