"""The paper's method and its baseline. Importing this fills mmseg's registry."""

from .iaffinity import IterativeAffinity
from .psa import IterativePSA

__all__ = ['IterativeAffinity', 'IterativePSA']
