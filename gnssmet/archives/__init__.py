"""Downloading observations and products from the open archives."""
