"""The paper's method and its baselines. Importing this fills mmseg's registry."""

from .cams import ThresholdedCAMs
from .iaffinity import IterativeAffinity
from .masks_alone import MasksAlone
from .psa import IterativePSA
