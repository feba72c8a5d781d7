"""Losses on class maps, for classes that are small or that have no background."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...formats.masks import UNKNOWN


def peaks(maps: Tensor, share: float) -> Tensor:
    """(N, C): the mean of the best `share` of the cells of each of `maps` (N, C, h, w)."""
    cells = maps.flatten(2)
    return cells.topk(max(1, round(share * cells.shape[2])), sorted=False).values.mean(2)


def _mean_where(values: Tensor, chosen: Tensor) -> Tensor:
    return (values * chosen).sum() / chosen.sum().clamp(min=1)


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


def cover_losses(
    log_probabilities: Tensor, tags: Tensor, share: float, known: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """That each cell of (N, C, h, w) is one of `tags` (N, C), and that each tag has some cells.

    Only the cells that are `known` (N, h, w) count.
    """
    if known is not None:
        log_probabilities = log_probabilities.masked_fill(~known[:, None], -10)
    allowed = (log_probabilities.exp() * tags[:, :, None, None]).sum(1)
    among = _mean_where(-(allowed + 1e-6).log().mean((1, 2)), tags.any(1))
    return among, _mean_where(-peaks(log_probabilities, share), tags)


def peak_loss(log_odds: Tensor, tags: Tensor, share: float) -> Tensor:
    """That a class's best cells in `log_odds` (N, C, h, w) tell whether it is in `tags` (N, C)."""
    found = peaks(log_odds, share)
    each = F.binary_cross_entropy_with_logits(found, tags.to(found.dtype), reduction='none')
    return torch.mean(each.sum(1))
