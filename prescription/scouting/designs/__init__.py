"""The patterns in which points may be laid out."""
