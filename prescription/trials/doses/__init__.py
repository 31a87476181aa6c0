"""Dose-response trials: a log-logistic curve, and a herbicide file from it."""
