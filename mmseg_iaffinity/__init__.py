"""Weakly-supervised semantic segmentation by iterative affinity learning.

Importing this module imports nothing heavy. `mmseg_iaffinity.models` and
`mmseg_iaffinity.datasets` fill mmseg's registries.
"""

__version__ = '0.1.0'
