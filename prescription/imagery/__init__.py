"""Density maps from drones' weed rasters and detections."""
