"""From a receiver's bytes to the machine's pose."""
