"""Many fields in one run."""
