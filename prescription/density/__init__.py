"""What is known about the weed density of each cell."""
