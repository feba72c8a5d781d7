"""Models that name their frozen backbone on the hub, and do not hold it."""

from pathlib import Path
from typing import Any

from torch import Tensor

from ..errors import UserError
from ..formats.files import digest
from ..formats.hub import HUB
from ..formats.stored.weights import fetch_pretrained

BACKBONE = 'encoder.backbone.'


def _hash_of(state: dict[str, Tensor]) -> str:
    values = (state[name].contiguous().numpy().tobytes() for name in sorted(state))
    return digest(list(map(digest, values)))


def without_backbone(checkpoint: dict[str, Any]) -> dict[str, Any]:
    """Such a model, from a result of `read_model`."""
    meta, state = checkpoint['meta'], checkpoint['state_dict']
    if 'left_out' in meta:
        return checkpoint
    if not meta.get('encoder_weights'):
        raise UserError('--heads-only needs a run whose frozen backbone was named as hf://...')
    own = {k.removeprefix(BACKBONE): v for k, v in state.items() if k.startswith(BACKBONE)}
    rest = {k: v for k, v in state.items() if not k.startswith(BACKBONE)}
    return {'meta': {**meta, 'left_out': _hash_of(own)}, 'state_dict': rest}


def backbone_of(model: Any, meta: dict[str, Any], weights: str | Path | None) -> dict[str, Tensor]:
    """The tensors that a file of heads left out. They must be the very ones that it knew."""
    named = str(meta.get('encoder_weights'))
    if not named.startswith(HUB):  # a file from a stranger must not choose a path or a host
        raise UserError(f'The model names its backbone as {named!r}, which is not on the hub.')
    source = str(weights or named)
    try:
        model.encoder.load_pretrained(fetch_pretrained(source))
    except ValueError as error:
        reason = error if isinstance(error, UserError) else f'{source} does not fit: {error}.'
        raise UserError(
            f'The model needs its backbone. {reason} Give its file or folder with --weights PATH, '
            'or to load_model as `weights`.'
        ) from None
    own = model.encoder.backbone.state_dict()
    if _hash_of(own) != meta['left_out']:
        raise UserError(f'{source} has other values than {named}, which the model was trained on.')
    return {BACKBONE + name: value for name, value in own.items()}
