"""Another method's mask or activation maps, as probabilities that a model can refine."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..errors import UserError
from ..formats.masks import UNKNOWN, class_areas
from .common.maps import over_peaks, resize_scores
from .common.view import Size

THRESHOLD = 0.3  # of a map's peak, below which it is background
SHARPNESS = 10  # of the softmax that turns maps into probabilities


def _from_mask(mask: np.ndarray, size: Sequence[int], grid: Size) -> tuple[list[int], Tensor]:
    scale = (mask.size / (size[0] * size[1])) ** 0.5
    if max(abs(own - side * scale) for own, side in zip(mask.shape, size)) > 1.5:
        raise UserError(f'The mask is {mask.shape}, another shape than the image, {tuple(size)}.')
    if mask.min() < 0 or mask.max() > UNKNOWN:
        raise UserError(f'A mask holds classes from 0 to 255, not {mask.min()} to {mask.max()}.')
    values = torch.from_numpy(mask := mask.astype(np.uint8))
    classes = np.flatnonzero(class_areas(mask)).tolist()
    return classes, torch.cat(
        [F.adaptive_avg_pool2d((values == n)[None].float(), grid) for n in classes]
    )


def as_probabilities(
    given: Any, size: Sequence[int], grid: Size, threshold: float
) -> tuple[list[int], Tensor]:
    """Class numbers, and their probabilities (K, *grid), for an image of `size`.

    Args:
        given: A mask (H, W), or a map (h, w) for each class number.
    """
    if not 0 <= threshold < 1:
        raise UserError(f'The threshold must be at least 0 and below 1, not {threshold}.')
    if not isinstance(given, Mapping):
        mask = np.asarray(given)
        if mask.ndim != 2 or mask.dtype.kind not in 'iub' or not mask.size:
            raise UserError(
                'Give a mask of integers (H, W), or a dict with a map for each class number, not '
                f'{mask.dtype} {mask.shape}.'
            )
        return _from_mask(mask, size, grid)
    if not given:
        return [0], torch.ones(1, *grid)
    maps = [torch.as_tensor(each).float().cpu() for each in given.values()]
    if not all(
        n in range(UNKNOWN) and m.ndim == 2 and m.isfinite().all() for n, m in zip(given, maps)
    ):
        raise UserError('Each map must be finite and (h, w), under a class number from 0 to 254.')
    found = torch.cat([resize_scores(each[None, None], grid)[0] for each in maps]).clamp(min=0)
    if 0 in given:  # scores that include the background's
        return list(given), found / found.sum(0).clamp(min=1e-8)
    with_background = F.pad(over_peaks(found), (0, 0, 0, 0, 1, 0), value=threshold)
    return [0, *given], (SHARPNESS * with_background).softmax(0)
