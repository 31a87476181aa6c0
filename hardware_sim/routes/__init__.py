"""The route that the machine drives, and its planning over a field."""
