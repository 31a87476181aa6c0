"""Where to count, and whether it is worth it."""
