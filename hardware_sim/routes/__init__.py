"""Where the machine drives: planned over a field, or taken from a receiver's log."""
