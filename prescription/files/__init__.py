"""Users' files as they really save them: tables, shapes, rasters, boundaries and zones."""
