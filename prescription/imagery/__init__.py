"""Density maps from drones' pictures, weed rasters and detections."""
