"""Batch norms whose running statistics are right after a schedule of any length."""

import functools
from typing import Any

from torch import nn

LEAN = 3  # at first, batch k counts as k^(LEAN - 1), since the weights change fastest then


def _set_momentum(least: float, norm: Any, _: Any) -> None:
    if norm.training:
        norm.momentum = max(least, LEAN / (LEAN + int(norm.num_batches_tracked)))


def settling(norm: nn.Module, momentum: float) -> nn.Module:
    """`norm`, whose momentum falls from 1 to this.

    With a small one from the start, it would predict partly by its initial mean and variance.
    """
    norm.register_forward_pre_hook(functools.partial(_set_momentum, momentum))
    return norm
