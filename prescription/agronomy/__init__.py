"""The crop-weed-herbicide model."""
