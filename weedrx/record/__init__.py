"""The flags and the page of `weedrx record`."""
