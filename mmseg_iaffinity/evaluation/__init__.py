"""Scores, from per-image pixel counts. Needs numpy alone."""

from .scores import count_pixels, summarize

__all__ = ['count_pixels', 'summarize']
