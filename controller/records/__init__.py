"""The as-applied log, and the as-applied map and spray record that are made from it."""
