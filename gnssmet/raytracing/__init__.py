"""Profiles, their quality control, rays and gradients."""
