"""Image files, from photographs to deep and georeferenced TIFFs."""

from .reader import read_image

__all__ = ['read_image']
