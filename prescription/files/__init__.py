"""Read users' files: tables, shapes, rasters, boundaries and zones."""
