"""Nested surveys: the scales at which weeds vary and follow the soil."""
