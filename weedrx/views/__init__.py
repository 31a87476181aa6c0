"""Results as the commands show them."""
