"""Takes another method's mask or activation maps through a model's affinities."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..errors import UserError
from ..formats.masks import UNKNOWN, class_areas
from .common.maps import best_class, over_peaks, resize_scores
from .common.view import Size, to_batch
from .rules.refiners import refined_scores

THRESHOLD = 0.3  # of a map's peak, below which it is background
SHARPNESS = 10  # of the softmax that turns maps into probabilities
# Activation maps are coarse, so they need only a small `view.test_scale`, but must move further.
MAPS_SCALE, MAPS_PASSES = 1.5, 4
SPECK, KEPT = 0.01, 2 / 3  # a class on under that share of an image keeps this much of its area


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


def _stretched(maps: Tensor, like: Tensor) -> Tensor:
    """Each of `maps` (K, h, w), with the least and greatest values of its fellow in `like`."""
    low, high = like.amin((1, 2), keepdim=True), like.amax((1, 2), keepdim=True)
    return low + (high - low) * over_peaks(maps - maps.amin((1, 2), keepdim=True))


def _with_specks(labels: np.ndarray, before: Tensor) -> np.ndarray:
    """`labels` (H, W), where a speck that the grid wore away is as in `before` (K, h, w)."""
    cells = before.argmax(0).flatten()
    specks = torch.nonzero(cells.bincount() < SPECK * len(cells))[:, 0].tolist()
    if not specks:
        return labels
    unrefined = best_class(before, labels.shape)
    for index in specks:
        given = unrefined == index
        if (labels == index).sum() < KEPT * given.sum():
            labels[given] = index
    return labels


@torch.no_grad()
def refine_with(model: Any, image: np.ndarray, given: Any, threshold: float) -> np.ndarray:
    """uint8 labels (H, W) for a uint8 RGB `image` (H, W, 3), by an `IAffinitySegmentor`."""
    if not (model.pairwise or model.refiner):
        raise UserError('This model has no refiner. Take another, such as voc-objects.')
    view, size, are_maps = model.view, image.shape[:2], isinstance(given, Mapping)
    if are_maps and view.test_scale:
        view = replace(view, test_scale=min(view.test_scale, MAPS_SCALE))
    seen, device = view.resize(image, test=True), model.unary.std.device
    classes, found = as_probabilities(given, size, view.score_grid(seen.shape), threshold)
    before = found = found.to(device)
    if len(classes) > 1:
        inputs = model.extract_feat(to_batch([seen]).to(device))
        if are_maps:  # with over half a vote, the walk erases things unlike the model's own
            found = (found + model.unary.spread(inputs, found)) / 2
        if model.pairwise:
            found = model.pairwise.propagate_any(inputs, found, MAPS_PASSES if are_maps else 1)
        found = _stretched(found, before)  # so that a small class is not blurred away
        if model.refiner:
            found = refined_scores(model.refiner, seen, found.clamp(min=1e-8).log())
    return np.array(classes, np.uint8)[_with_specks(best_class(found, size), before)]
