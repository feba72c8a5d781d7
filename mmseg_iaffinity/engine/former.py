"""Keeps a recipe that has changed reachable as it was, for the runs and configs made with it.

A shipped recipe that has a `NAME_v1.py` beside it sets `recipe = 'NAME'`. With `recipe=NAME_v1`,
a config is what it would be if it inherited that file instead. A shipped config that changed
with the recipe is then read from `configs/former/NAME_v1`.
"""

from typing import Any

from ..formats.settings import flatten

SUFFIX = '_v1'
LITE_ARGUMENTS = {'pooled_top', 'top', 'num_stages', 'frozen_stages', 'dropout'}


def sign_of_former_backbone(values: dict[str, Any], new: dict[str, Any]) -> str | None:
    """A setting that was written for EfficientNet-Lite0, if the recipe `new` has left that.

    The recipe's other settings suit its own backbone alone, so naming any other counts too.
    """
    own, backbone = flatten(new), 'features.model.backbone.'
    if own.get(f'{backbone}type') in (None, 'EfficientNetLite'):
        return None
    for key, value in flatten(values).items():
        if key in own and value == own[key]:
            continue
        argument = key.removeprefix(backbone) if key.startswith(backbone) else None
        if (
            argument in ('type', *LITE_ARGUMENTS)
            or (argument == 'arch' and str(value).startswith('lite'))
            or key == 'pretrained.lite'
            or key.endswith(('.in_index', '.in_channels'))  # numbers of Lite0's levels
        ):
            return key
    return None
