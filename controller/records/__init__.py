"""After spraying: from logs to the as-applied map and the spray record."""
