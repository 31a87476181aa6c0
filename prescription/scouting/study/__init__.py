"""Comparing scouting designs on simulated fields."""
