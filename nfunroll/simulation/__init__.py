"""Echoes of point scatterers, and what a receiver makes of them."""
