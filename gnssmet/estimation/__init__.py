"""Screening, the observation model, the adjustment and its ambiguities."""
