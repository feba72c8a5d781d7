"""Superpixels."""

from dataclasses import dataclass

import numpy as np
from mmseg.registry import TASK_UTILS
from PIL import Image


@TASK_UTILS.register_module()
@dataclass
class Felzenszwalb:
    """scikit-image's graph-based segmentation, with its arguments.

    Args:
        shrink: Work on the image made this many times smaller, where the others then apply.
    """

    scale: float = 100
    sigma: float = 0.8
    min_size: int = 100
    shrink: int = 1

    def __post_init__(self) -> None:
        if type(self.shrink) is not int or self.shrink < 1:
            raise ValueError('shrink must be a positive whole number')

    def __call__(self, image: np.ndarray) -> np.ndarray:
        """Region numbers (H / shrink, W / shrink), from 0, for `image` (H, W, 3)."""
        from skimage.segmentation import felzenszwalb

        if self.shrink > 1:
            image = np.asarray(Image.fromarray(image).reduce(self.shrink))
        regions = felzenszwalb(image, self.scale, self.sigma, self.min_size)
        return regions.astype(np.int16 if regions.max() < 1 << 15 else np.int32)
