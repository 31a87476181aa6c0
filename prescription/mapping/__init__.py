"""The work of `weedrx variogram` and `weedrx map`, for any variable in a point file."""
