"""Spatial propagation. This package needs torch and numpy, and nothing of OpenMMLab."""

from .buffers import empty_cache
from .gates import normalize_gates
from .reference import spatial_propagate_reference
from .spatial_propagation import SpatialPropagation, spatial_propagate

__all__ = [
    'SpatialPropagation',
    'empty_cache',
    'normalize_gates',
    'spatial_propagate',
    'spatial_propagate_reference',
]
