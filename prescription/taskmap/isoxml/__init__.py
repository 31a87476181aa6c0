"""ISO 11783-10 task data (ISO-XML)."""
