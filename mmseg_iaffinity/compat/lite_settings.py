"""Finds the settings that were written for a recipe while its backbone was EfficientNet-Lite0."""

import copy
from typing import Any

import numpy as np
from mmseg.registry import MODELS

from ..formats.settings import flatten
from ..models.common.levels import Levels

BACKBONE, LITE = 'features.model.backbone', 'EfficientNetLite'
LITE_ARGUMENTS = 'arch', 'pooled_top', 'top', 'num_stages', 'frozen_stages', 'dropout'


def _levels(values: dict[str, Any]) -> Levels | None:
    """Of the cached features, or None if their encoder does not build."""
    model = copy.deepcopy(values['features']['model'])
    try:
        cached = getattr(MODELS.get(model['backbone']['type']), 'when_cached', {})
        model['backbone'] = cached | model['backbone']
        return MODELS.build(model).describe(model)
    except Exception:  # it is reported when the run builds it
        return None


def _fits(values: dict[str, Any], key: str, levels: Levels) -> bool:
    """Whether the part that holds `key` names levels that exist, with their channels."""
    part = values
    for name in key.split('.')[:-1]:
        part = part[name]
    try:
        chosen = levels.choose(part).get('in_index', levels.maps[-1])
        groups = chosen if isinstance(chosen, list | tuple) else [chosen]
        channels = sum(map(levels.channels, groups))
        return np.sum(part.get('in_channels', channels)) == channels
    except (ValueError, TypeError):
        return False


def needs_lite(today: dict[str, Any], former: dict[str, Any]) -> str | None:
    """The key of a setting that cannot work in `today`'s form, and can in the `former`."""
    now, then = flatten(today), flatten(former)
    reads_lite = now.get('features.weights') == 'lite' and now[f'{BACKBONE}.type'] == LITE
    if now.get('pretrained.lite', 'auto') != 'auto' and not reads_lite:
        return 'pretrained.lite'
    if now.get(f'{BACKBONE}.type') == then.get(f'{BACKBONE}.type'):
        return None
    arguments = [key for name in LITE_ARGUMENTS if (key := f'{BACKBONE}.{name}') in now]
    numbers = [key for key in now if key.endswith(('.in_index', '.in_channels'))]
    if not (arguments or numbers) or not (lite := _levels(former)):
        return None
    if not (levels := _levels(today)):
        return next(iter(arguments), None)
    for key in numbers:
        # On Lite0, the classifier has a top layer of its own, and that layer's channels.
        fitted = key.startswith('classifier.') or _fits(former, key, lite)
        if fitted and not _fits(today, key, levels):
            return key
    return None
