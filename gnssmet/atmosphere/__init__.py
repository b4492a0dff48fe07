"""Humidity, refractivity, zenith models, mapping functions and weather sources."""
