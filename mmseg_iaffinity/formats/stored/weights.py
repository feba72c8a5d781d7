"""Checkpoints and pretrained weights. They hold only tensors and plain values."""

import functools
import importlib
import io
import pickle
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from ...errors import UserError
from .. import hub
from ..files import atomic, digest, file_digest, read_json

CHECKPOINT_FORMAT = 1
TIMM = 'timm://'


def save_checkpoint(path: Path, meta: dict[str, Any] | None = None, **content: Any) -> None:
    buffer = io.BytesIO()  # torch would report a full disk as an internal error
    torch.save({'meta': {'format': CHECKPOINT_FORMAT, **(meta or {})}, **content}, buffer)
    with atomic(path) as file:
        file.write(buffer.getbuffer())


def _load(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise UserError(f'There is no weights file {path}.')
    try:
        if '.safetensors' in path.suffixes:
            return safetensors.torch.load_file(path)
        found = torch.load(path, map_location='cpu', weights_only=True)
    except pickle.UnpicklingError:
        raise UserError(
            f'{path} is damaged, or holds more than tensors and plain values. It was not run.'
        ) from None
    except Exception as error:  # a cut-off archive can raise anything
        raise UserError(f'{path} is damaged ({str(error)[:80]}).') from None
    if not isinstance(found, dict):
        raise UserError(f'{path} does not hold named weights.')
    return found


def load_checkpoint(path: Path) -> dict[str, Any]:
    found = _load(path)
    version = found.get('meta', {}).get('format')
    if not isinstance(version, int):
        raise UserError(f'{path} is not a checkpoint of mmseg_iaffinity.')
    if version > CHECKPOINT_FORMAT:
        raise UserError(f'{path} has format {version}. Upgrade mmseg_iaffinity to read it.')
    return found


def locate_pretrained(source: str) -> Path:
    """The file for a URL, `open-mmlab://NAME`, or anything that `hub.locate` takes."""
    is_url = '://' in source and not source.startswith(hub.HUB)
    return hub.download(source, _load) if is_url else hub.locate(source)


def import_timm() -> Any:
    try:
        return importlib.import_module('timm')
    except (ImportError, RuntimeError) as error:  # the latter from a torchvision for another torch
        raise UserError(
            f'timm cannot be imported ({error}). Install it, with the torchvision that matches '
            'your torch: pip install timm'
        ) from None


def _signs_of_change(path: Path) -> tuple[int, ...]:
    if not path.is_file():
        raise UserError(f'There is no weights file {path}.')
    return path.stat().st_mtime_ns, path.stat().st_size


def fetch_pretrained(source: str) -> dict[str, Tensor]:
    """The tensors of anything that `locate_pretrained` finds, or of `timm://NAME`."""
    if not source.startswith(TIMM):
        return load_pretrained(locate_pretrained(source))
    create = import_timm().create_model
    try:
        return create(source.removeprefix(TIMM), pretrained=True).state_dict()
    except Exception as error:  # whatever its download library raises
        raise UserError(f'timm could not load {source} ({str(error)[:200]}).') from None


@functools.lru_cache(16)
def _file_hash(path: Path, *signs_of_change: int) -> str:
    return file_digest(path)


@functools.lru_cache(4)
def _timm_hash(source: str) -> str:
    tensors = fetch_pretrained(source).items()
    return digest(safetensors.torch.save({k: v.contiguous().clone() for k, v in tensors}))


def content_hash(source: str) -> str:
    """Of what `fetch_pretrained` reads. mmengine's names stand for it, as each has a checksum."""
    if source.startswith(hub.MMENGINE):
        return source
    if source.startswith(TIMM):
        return _timm_hash(source)
    path = locate_pretrained(source)
    return _file_hash(path, *_signs_of_change(path))


def _in_levels(mean: Any, std: Any, where: object) -> dict[str, list[float]]:
    """From shares of 1 to levels from 0 to 255."""
    try:
        found = [[round(255 * value, 3) for value in values] for values in (mean, std)]
    except (TypeError, ValueError, OverflowError):
        found = [[], []]
    if {len(values) for values in found} != {3} or not all(0 < v <= 255 for v in found[1]):
        raise UserError(f'{where} must give three numbers from 0 to 1 as the mean and as the std.')
    return dict(mean=found[0], std=found[1])


def stated_normalisation(source: str) -> dict[str, list[float]] | None:
    """The `mean` and `std` that weights expect, if timm or the files beside them say."""
    if source.startswith(TIMM):
        about = import_timm().get_pretrained_cfg(source.removeprefix(TIMM))
        return about and _in_levels(about.mean, about.std, source)
    if '://' in source and not source.startswith(hub.HUB):
        return None
    path = hub.locate(source)
    cards = map(path.with_name, hub.CARD_FILES if path.name in hub.WEIGHT_FILES else ())
    for card in filter(Path.is_file, cards):
        found = read_json(card)
        found = found.get('pretrained_cfg', found) if isinstance(found, dict) else None
        if not isinstance(found, dict):
            raise UserError(f'{card} is not a description of a model.')
        if found.get('do_normalize') is False:
            return _in_levels([0] * 3, [1] * 3, card)
        for prefix in '', 'image_':
            if f'{prefix}mean' in found:
                return _in_levels(found[f'{prefix}mean'], found.get(f'{prefix}std'), card)
    return None


def load_pretrained(path: Path) -> dict[str, Tensor]:
    """The tensors of a pretrained network, without the prefixes that wrappers add."""
    found = _load(path)
    return {
        str(name).removeprefix('module.').removeprefix('backbone.'): value
        for name, value in found.get('state_dict', found).items()
        if isinstance(value, Tensor)
    }
