"""A finished model as one small safetensors file, with its config as JSON in the header."""

import json
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError, safe_open
from torch import Tensor

from ...errors import UserError
from ..files import atomic

PACKED_FORMAT = 2  # format 1, which is still written, holds the backbone too
SUFFIX = '.safetensors'
_KEY = 'mmseg_iaffinity'


def _small(tensor: Tensor) -> Tensor:
    """Kernels in float16. Biases and statistics are few, and some need the range."""
    halve = tensor.is_floating_point() and tensor.ndim > 1 and tensor.half().isfinite().all()
    return (tensor.half() if halve else tensor).clone(memory_format=torch.contiguous_format)


def packed(meta: dict[str, Any], state_dict: dict[str, Tensor]) -> bytes:
    header = {_KEY: json.dumps({**meta, 'format': 2 if 'left_out' in meta else 1})}
    return safetensors.torch.save({k: _small(v) for k, v in state_dict.items()}, header)


def save_packed(path: Path, meta: dict[str, Any], state_dict: dict[str, Tensor]) -> None:
    with atomic(path) as file:
        file.write(packed(meta, state_dict))


def load_packed(path: Path) -> dict[str, Any]:
    """Its `meta` and `state_dict`, as a checkpoint has them."""
    try:
        with safe_open(path, 'pt') as file:
            meta = json.loads((file.metadata() or {}).get(_KEY, 'null'))
            state_dict = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (SafetensorError, ValueError) as error:
        raise UserError(f'{path} is damaged ({str(error)[:80]}).') from None
    if not isinstance(meta, dict) or not isinstance(meta.get('format'), int):
        raise UserError(f'{path} is not a model of mmseg_iaffinity.')
    if meta['format'] > PACKED_FORMAT:
        raise UserError(f'{path} has format {meta["format"]}. Upgrade mmseg_iaffinity to read it.')
    return {'meta': meta, 'state_dict': state_dict}
