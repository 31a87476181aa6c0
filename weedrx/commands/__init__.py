"""One thin module per command, each with a function `command`.

A module imports the library inside that function, so that `--help` and the cab start quickly.
"""
