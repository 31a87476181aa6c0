"""Readers and writers of task maps, one for each file format."""
