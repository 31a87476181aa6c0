"""What the simulated machine applied, and how well that follows the map."""
