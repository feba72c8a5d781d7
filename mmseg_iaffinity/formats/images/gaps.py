"""Hides from the networks where an image has no data."""

import math
from typing import Any

import numpy as np

MOST_SIDE = 1024  # of the grid on which the nearest data are found


def filled(rgb: np.ndarray, missing: np.ndarray | None, window: Any = ...) -> np.ndarray:
    """A `window` of `rgb` (H, W, 3), with its nearest colour where data are `missing` (H, W).

    A network would take black for its darkest class, and spread that over the pixels beside it.
    """
    import cv2
    from scipy.ndimage import distance_transform_edt

    if missing is None:
        return rgb[window]
    rgb, missing = rgb[window], missing[window]
    step = math.ceil(math.sqrt(missing.size) / MOST_SIDE)
    if (few := missing[::step, ::step]).all() or not missing.any():
        return rgb
    nearest = distance_transform_edt(few, return_distances=False, return_indices=True)
    colours = rgb[::step, ::step][tuple(nearest)]
    whole = cv2.resize(colours, missing.shape[::-1], interpolation=cv2.INTER_NEAREST)
    np.copyto(whole, rgb, where=~missing[..., None])
    return whole
