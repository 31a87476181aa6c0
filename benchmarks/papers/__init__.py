"""Published figures, recomputed through the library."""
