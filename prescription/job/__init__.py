"""The settings of a build: one group of options to a module."""
