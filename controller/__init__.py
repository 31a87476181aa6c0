"""Drives a rate console from a task map and a GNSS receiver."""
