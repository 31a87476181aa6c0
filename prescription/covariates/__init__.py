"""Layers that may explain a variable, such as terrain: reading them, and choosing among them."""
