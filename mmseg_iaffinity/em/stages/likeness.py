"""The features by which a rule for seeds or mining compares the parts of an image."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...errors import UserError
from ...models import AffinitySeeds, RegionVoting
from ..batches import Batch, Source, evenly
from ..config import setting
from ..context import Context
from .preparation import blank_inputs

STANDARD_IMAGES = 128  # enough for the mean and deviation of each channel


def check_comparable(context: Context, name: str, rule: AffinitySeeds | RegionVoting) -> None:
    """`rule` is the config's section `name`."""
    if not context.settings.features:
        raise UserError(f'{type(rule).__name__} compares cached features. Set `features`.')
    levels = blank_inputs(context)[0]
    with setting(f'{name}.in_index'):
        rule.describe(levels)


def describer(source: Source, rule: AffinitySeeds | RegionVoting) -> Callable[[Batch], Tensor]:
    """Gives the features (N, C, h, w) that `rule` compares, standardised over `source`."""
    some = evenly(range(len(source.samples)), STANDARD_IMAGES)
    found = torch.cat([rule.describe(batch['inputs']) for batch in source.batches(some)])
    deviation, mean = torch.std_mean(found, (0, 2, 3), keepdim=True)
    return lambda batch: (rule.describe(batch['inputs']) - mean) / deviation.clamp(min=1e-6)
