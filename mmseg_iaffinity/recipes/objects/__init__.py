"""Sizeable things on a background."""
