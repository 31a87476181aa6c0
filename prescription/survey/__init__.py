"""Readers of surveys, boundaries and no-spray zones."""
