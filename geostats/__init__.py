"""Geostatistics on coordinates in metres."""
