"""Positions, boundaries and no-spray zones from users' files, placed in local metres."""
