"""The page that a build ends in, and its pictures."""
