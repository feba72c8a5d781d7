"""Augmentation that mmseg lacks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mmcv.transforms import BaseTransform
from mmseg.registry import TRANSFORMS


@TRANSFORMS.register_module()
class RandomRescale(BaseTransform):
    """Resize by a random factor of the image's own size; `RandomResize` needs a fixed one.

    Args:
        centred: Take each label from under its pixel's centre. OpenCV, which mmseg resizes them
            with, takes it from under the corner, and so moves them half a pixel down and right.
    """

    def __init__(self, ratio_range: Sequence[float], centred: bool = False) -> None:
        (self.low, self.high), self.centred = ratio_range, centred

    def transform(self, results: dict[str, Any]) -> dict[str, Any]:
        from mmseg.datasets.transforms import Resize  # slow to import, and reading data needs none

        maps = {key: results[key] for key in results.get('seg_fields', ()) if self.centred}
        results = Resize(scale_factor=float(np.random.uniform(self.low, self.high)))(results)
        for key, values in maps.items():
            sides = zip(values.shape, results['img'].shape[:2])
            rows, columns = ((2 * np.arange(new) + 1) * old // (2 * new) for old, new in sides)
            results[key] = values[rows][:, columns]
        return results
