"""Tables and layers, whatever format they came in."""
