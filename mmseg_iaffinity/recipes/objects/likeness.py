"""Comparing the parts of an image by their cached features."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from ...components import Run
from ...models.common.levels import Levels

STANDARD_IMAGES = 128  # enough for the mean and deviation of each channel


def check_levels(in_index: Sequence[int]) -> None:
    if not len(in_index) or not all(type(i) is int and i >= 0 for i in in_index):
        raise ValueError('in_index must be a list of cached levels, numbered from 0')


def choose_levels(config: dict[str, Any], levels: Levels | None, strides: Sequence[int]) -> dict:
    """`config`, with the `in_index` of its own `strides` or else of these."""
    if levels is None:
        raise ValueError(f'{config["type"]} compares cached features, so set `features`')
    config = levels.choose(config, strides)
    levels.channels(config['in_index'])
    return config


def standardised(run: Run, describe: Callable[[Any], Tensor]) -> Callable[[Any], Tensor]:
    """Gives `describe`'s features (N, C, h, w), standardised over the training images."""
    found = torch.cat([describe(batch.inputs) for batch in run.sample(STANDARD_IMAGES)])
    deviation, mean = torch.std_mean(found, (0, 2, 3), keepdim=True)
    return lambda levels: (describe(levels) - mean) / deviation.clamp(min=1e-6)


def likeness(cells: Tensor, power: float, others: Tensor | None = None) -> Tensor:
    """(..., cells, others): cosines from 0, to this power. Both are (..., C, count).

    Without `others`, the cells are compared among themselves.
    """
    cells = F.normalize(cells, dim=-2)
    others = cells if others is None else F.normalize(others, dim=-2)
    cosines = (cells.transpose(-2, -1) @ others).relu_()
    # torch takes squares and cubes far quicker than other powers.
    return cosines.pow_(power) if power % 2 else cosines.pow_(2).pow_(power / 2)
