"""The spray record: what the law asks to be kept, with the as-applied map."""
