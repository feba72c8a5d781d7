"""Batches, and the Runner that trains on them."""
