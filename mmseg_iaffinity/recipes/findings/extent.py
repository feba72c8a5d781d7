"""Lets a second, coarse backbone say how far the findings of the fine one reach."""

from collections.abc import Sequence

import cv2
import numpy as np
import torch
import torch.nn.functional as F
from scipy.ndimage import distance_transform_edt
from torch import Tensor

from ...models.common.maps import over_peaks, resize_scores, walk
from ...models.common.ridge import Ridge

PENALTY = 0.3  # of the ridge regression, on standardised cells
SHARPNESS, ROUNDS = 12, 2  # of the walk among like cells


class ExtentProbe:
    """Learns from rough outlines what a finding's cells look like, and so finds the rest of it.

    Args:
        examples: The coarse cells (h, w, C) and the labels (H, W) of some tagged images.
    """

    def __init__(self, examples: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
        few = np.stack([cells[::2, ::2] for cells, _ in examples])
        self.deviation, self.mean = torch.std_mean(torch.from_numpy(few).float(), (0, 1, 2))
        ridge = Ridge()
        for cells, labels in examples:
            found = torch.from_numpy(labels > 0)[None].float()
            shares = F.adaptive_avg_pool2d(found, cells.shape[:2])
            ridge.add(self._standardised(cells), shares.view(-1, 1))
        self.weight = ridge.solve(PENALTY)[0].flatten()

    def _standardised(self, cells: np.ndarray) -> Tensor:
        """(hw, C) from (h, w, C)."""
        return (torch.from_numpy(cells).flatten(0, 1) - self.mean) / self.deviation.clamp(min=1e-6)

    def __call__(self, cells: np.ndarray, size: Sequence[int]) -> Tensor:
        """(1, *size) for `cells` (h, w, C): 0 at the image's median or below, and 1 at its peak."""
        standard = self._standardised(cells)
        looks = F.normalize(standard)
        affinity = (SHARPNESS * (looks @ looks.T - 1)).exp()
        found = walk(standard @ self.weight, affinity, ROUNDS)
        found = resize_scores(found.view(1, 1, *cells.shape[:2]), size)[0]
        return over_peaks((found - found.median()).relu())


def with_extent(
    labels: np.ndarray, likely: np.ndarray, whole: np.ndarray, width: int
) -> np.ndarray:
    """The fine `labels` where the coarse backbone agrees, and its own findings that are wide.

    Its cells are larger than a speck, so it cannot outline anything narrow. All maps are (H, W).

    Args:
        likely, whole: Boolean: where it finds something, before and after sharpening.
        width: In pixels, of the narrowest part of `whole` that counts.
    """
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (width | 1, width | 1))
    wide = cv2.morphologyEx(whole.astype(np.uint8), cv2.MORPH_OPEN, disc) > 0
    kept = wide | (likely & (labels > 0))
    if not (kept.any() and labels.any()):  # the image has a tag, so something must stay
        return labels
    nearest = distance_transform_edt(labels == 0, return_distances=False, return_indices=True)
    return labels[tuple(nearest)] * kept
