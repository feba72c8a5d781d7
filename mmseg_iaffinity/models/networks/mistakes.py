"""Lets a few drawn masks say how the labels of all the other images err.

This is the gold loss correction of Hendrycks et al. (2018), made to depend on each image's tags.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...formats.masks import UNKNOWN

DOUBT = 0.02  # of an image: so many right pixels are assumed of each class, beside those drawn
MOST_MISTAKEN = 0.5


def mistake_rates(examples: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Tensor:
    """(C, C): the share of a true class (row) that is labelled another, where both are tagged.

    Args:
        examples: An image's drawn mask (h, w), its labels (h, w) and its boolean tags (C,).
    """
    mistaken: Any = 0
    seen: Any = DOUBT
    for drawn, labels, tags in examples:
        known, count = (drawn != UNKNOWN) & (labels != UNKNOWN), len(tags)
        pairs = drawn[known].astype(int) * count + labels[known]
        shares = np.bincount(pairs, minlength=count**2).reshape(count, count) / drawn.size
        mistaken += shares * tags
        seen += shares.sum(1, keepdims=True) * tags
    return torch.tensor(mistaken / seen).float().fill_diagonal_(0)


def as_labelled(logits: Tensor, rates: Tensor | None, tags: Tensor) -> Tensor:
    """The logits (N, C, h, w) of the labels, mistakes and all, if `logits` are those of the truth.

    A network whose loss is taken on these need not repeat the mistakes. `tags` is (N, C).
    """
    if rates is None:
        return logits
    wrong = rates * (tags[:, :, None] & tags[:, None])
    wrong = wrong / (wrong.sum(2, keepdim=True) / MOST_MISTAKEN).clamp(min=1)
    table = wrong + torch.diag_embed(1 - wrong.sum(2))
    with torch.autocast(logits.device.type, enabled=False):
        found = logits.float().log_softmax(1)
        mixed = torch.einsum('nchw,ncd->ndhw', found.exp(), table)
    # The bound always holds, and keeps a gradient where `mixed` is too small for a float.
    least = found + table.diagonal(0, 1, 2).log()[:, :, None, None]
    return torch.where(mixed > 1e-20, mixed.clamp(min=1e-20).log(), least)
