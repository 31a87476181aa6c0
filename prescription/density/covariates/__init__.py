"""Soil, terrain and other layers that may help to map a variable."""
