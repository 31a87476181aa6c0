"""Scripts for those who work on weedrx."""
