"""The paper's method and its baselines. Importing this fills mmseg's registry."""

from .cams import ThresholdedCAMs
from .iaffinity import IterativeAffinity
from .psa import IterativePSA

__all__ = ['IterativeAffinity', 'IterativePSA', 'ThresholdedCAMs']
