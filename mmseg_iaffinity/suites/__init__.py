"""Suites, and the sweeps that run them."""
