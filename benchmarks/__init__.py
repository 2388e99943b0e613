"""Measures wledd beside its baselines: `make bench`."""
