"""Where a file's rows and shapes lie on the globe."""
