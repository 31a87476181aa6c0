"""From weed surveys to task maps."""
