"""Superpixels."""

from dataclasses import dataclass

import numpy as np
from mmseg.registry import TASK_UTILS


@TASK_UTILS.register_module()
@dataclass
class Felzenszwalb:
    """scikit-image's graph-based segmentation, with its arguments."""

    scale: float = 100
    sigma: float = 0.8
    min_size: int = 100

    def __call__(self, image: np.ndarray) -> np.ndarray:
        """Region numbers (H, W), from 0, for `image` (H, W, 3)."""
        from skimage.segmentation import felzenszwalb

        regions = felzenszwalb(image, self.scale, self.sigma, self.min_size)
        return regions.astype(np.int16 if regions.max() < 1 << 15 else np.int32)
