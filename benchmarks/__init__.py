"""Benchmarks and long checks, run by `make bench`, `make reproduce` and `make faults`."""
