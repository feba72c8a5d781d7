"""Losses on class maps, for classes that are small."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...formats.masks import UNKNOWN


def peaks(maps: Tensor, share: float) -> Tensor:
    """(N, C): the mean of the best `share` of the cells of each of `maps` (N, C, h, w)."""
    cells = maps.flatten(2)
    return cells.topk(max(1, round(share * cells.shape[2])), sorted=False).values.mean(2)


def dice(probabilities: Tensor, wanted: Tensor) -> Tensor:
    """(N, C): one less the soft overlap of two maps (N, C, h, w). Any size counts alike."""
    both, each = (probabilities * wanted).sum((2, 3)), (probabilities + wanted).sum((2, 3))
    return 1 - (2 * both + 1) / (each + 1)


def tagged_dice(log_probabilities: Tensor, labels: Tensor, tags: Tensor) -> Tensor:
    """The mean Dice loss of the `tags` (N, C), for (N, C, h, w) against `labels` (N, h, w)."""
    images, classes = tags[:, 1:].nonzero(as_tuple=True)
    labels = labels[images]
    found = log_probabilities[images, classes + 1].exp() * (labels != UNKNOWN)
    wanted = labels == classes[:, None, None] + 1
    return dice(found[:, None], wanted[:, None]).sum() / max(len(images), 1)


def peak_loss(log_odds: Tensor, tags: Tensor, share: float) -> Tensor:
    """That a class's best cells in `log_odds` (N, C, h, w) tell whether it is in `tags` (N, C)."""
    found = peaks(log_odds, share)
    each = F.binary_cross_entropy_with_logits(found, tags.to(found.dtype), reduction='none')
    return torch.mean(each.sum(1))
