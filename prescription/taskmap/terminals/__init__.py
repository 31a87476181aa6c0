"""Terminal profiles, fitting a map to one, and laying out its stick."""
