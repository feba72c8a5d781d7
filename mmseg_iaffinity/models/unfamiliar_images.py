"""Tells an image that is unlike all that a model trained on."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

KEPT, NEIGHBOURS = 512, 3
USUAL = 0.98  # the share of the training images whose distance counts as usual
MARGIN, MOST_MARGIN = 0.5, 0.12  # beyond that distance: as a share of it, and at the most


class Familiar(nn.Module):
    """Holds the average features of some training images, and how far from them is too far.

    Args:
        level: The encoder's level that is averaged.
    """

    looks: Tensor
    limit: Tensor

    def __init__(self, level: int, images: int, channels: int) -> None:
        super().__init__()
        self.level = level
        self.register_buffer('looks', torch.zeros(images, channels))
        self.register_buffer('limit', torch.zeros(()))

    def _distances(self, cosines: Tensor) -> Tensor:
        return 1 - cosines.topk(min(NEIGHBOURS, len(self.looks) - 1)).values.mean(1)

    def fit(self, looks: Tensor) -> None:
        """`looks` is (images, channels), with two images or more."""
        self.looks = F.normalize(looks.float())
        usual = self._distances((self.looks @ self.looks.T).fill_diagonal_(-1)).quantile(USUAL)
        self.limit = usual + (MARGIN * usual).clamp(max=MOST_MARGIN)

    def distance(self, maps: Tensor) -> float:
        """Above 1, the image is unfamiliar. `maps` (1, C, h, w) is that level of it."""
        found = self._distances(F.normalize(maps.mean((2, 3))) @ self.looks.T)
        return float(found / self.limit.clamp(min=1e-6))
