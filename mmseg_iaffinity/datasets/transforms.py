"""Augmentation that mmseg lacks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mmcv.transforms import BaseTransform
from mmseg.registry import TRANSFORMS


@TRANSFORMS.register_module()
class RandomRescale(BaseTransform):
    """Resize by a random factor of the image's own size; `RandomResize` needs a fixed one."""

    def __init__(self, ratio_range: Sequence[float]) -> None:
        self.low, self.high = ratio_range

    def transform(self, results: dict[str, Any]) -> dict[str, Any]:
        from mmseg.datasets.transforms import Resize  # slow to import, and reading data needs none

        return Resize(scale_factor=float(np.random.uniform(self.low, self.high)))(results)
