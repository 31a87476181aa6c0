"""From the pose and the map to a command for each section."""
