"""Task maps and time logs in ISO 11783-10."""
