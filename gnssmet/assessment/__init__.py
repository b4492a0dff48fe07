"""Scores against references, model errors and regional calibration."""
