"""Weakly-supervised semantic segmentation by iterative affinity learning.

Importing this module imports nothing heavy: `train` and `load_model` do that when first called.
`mmseg_iaffinity.models` and `mmseg_iaffinity.datasets` fill mmseg's registries.
"""

from .api import load_model, train
from .errors import UserError

__version__ = '0.3.0'
__all__ = ['UserError', 'load_model', 'train']
