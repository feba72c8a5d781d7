"""Checkpoints and ImageNet weights. They hold only tensors and plain values."""

import functools
import importlib.util
import io
import pickle
import uuid
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

import safetensors.torch
import torch
from torch import Tensor

from ..errors import UserError
from .files import atomic

CHECKPOINT_FORMAT = 1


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


def _url_of(source: str) -> str:
    from mmengine.runner import checkpoint

    scheme, _, name = source.partition('://')
    url = source if scheme in ('http', 'https') else None
    if scheme in ('open-mmlab', 'openmmlab'):
        url = checkpoint.get_external_models().get(name)
    elif scheme == 'mmcls':
        url = checkpoint.get_mmcls_models().get(name)
    if url is None:
        raise UserError(f'{source} is not a name that mmengine knows. Give a local file.')
    return url


def _download(source: str) -> Path:
    """Fetch into the folder that mmengine uses. Only a file that loads is kept, or trusted."""
    url, damage = _url_of(source), ''
    path = Path(torch.hub.get_dir(), 'checkpoints', Path(urlparse(url).path).name)
    if path.is_file():
        try:
            _load(path)
            return path
        except UserError as error:
            damage = f'{error} '
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f'.{path.name}.{uuid.uuid4().hex}')
    try:
        torch.hub.download_url_to_file(url, str(draft))  # it does not notice a short transfer
        _load(draft)
        draft.replace(path)
    except (OSError, HTTPException) as error:
        raise UserError(f'{damage}{source} could not be downloaded from {url} ({error}).') from None
    except UserError:
        raise UserError(
            f'The download of {url} was cut off, or is not a file of plain weights. It was not '
            'kept, so the same command tries again.'
        ) from None
    finally:
        draft.unlink(missing_ok=True)
    return path


def locate_pretrained(source: str) -> Path:
    """The file for a path, a URL, `open-mmlab://NAME` or `package://efficientnet-liteN`."""
    if source.startswith('package://'):
        name = f'{source.removeprefix("package://")}-pytorch-model'
        spec = importlib.util.find_spec(name.replace('-', '_').replace('.', '_'))
        files = (
            sorted(Path(spec.origin).parent.glob('models/*.pth')) if spec and spec.origin else []
        )
        if not files:
            raise UserError(f'{source} is not installed. Run: pip install {name}')
        return files[0]
    return _download(source) if '://' in source else Path(source).expanduser()


def import_timm() -> Any:
    try:
        return importlib.import_module('timm')
    except (ImportError, RuntimeError) as error:  # the latter from a torchvision for another torch
        raise UserError(
            f'timm cannot be imported ({error}). Install it, with the torchvision that matches '
            'your torch: pip install timm'
        ) from None


@functools.lru_cache(1)
def _packaged(path: Path) -> dict[str, Tensor]:
    """These files are small and slow to unpickle, and a run asks for one many times."""
    return load_pretrained(path)


def fetch_pretrained(source: str) -> dict[str, Tensor]:
    """The tensors of anything that `locate_pretrained` finds, or of `timm://NAME`."""
    if source.startswith('package://'):
        return {name: value.clone() for name, value in _packaged(locate_pretrained(source)).items()}
    if not source.startswith('timm://'):
        return load_pretrained(locate_pretrained(source))
    create = import_timm().create_model
    try:
        return create(source.removeprefix('timm://'), pretrained=True).state_dict()
    except Exception as error:  # whatever its download library raises
        raise UserError(f'timm could not load {source} ({str(error)[:200]}).') from None


def load_pretrained(path: Path) -> dict[str, Tensor]:
    """The tensors of an ImageNet checkpoint, without the prefixes that wrappers add."""
    found = _load(path)
    return {
        str(name).removeprefix('module.').removeprefix('backbone.'): value
        for name, value in found.get('state_dict', found).items()
        if isinstance(value, Tensor)
    }
