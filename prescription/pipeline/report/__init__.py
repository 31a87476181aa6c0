"""A build's results as a page, as words and as JSON."""
