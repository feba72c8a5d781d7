"""Loads a finished model without running anything that its file says."""

import copy
import sys
from pathlib import Path
from typing import Any

import torch
from mmengine.registry import init_default_scope
from mmengine.runner.checkpoint import CheckpointLoader, load_from_local
from mmseg.registry import MODELS
from torch import Tensor
from torch.overrides import TorchFunctionMode

from ..errors import UserError
from ..formats.files import digest
from ..formats.hub import HUB
from ..formats.stored.packed import SUFFIX, load_packed
from ..formats.stored.weights import fetch_pretrained, load_checkpoint
from ..models.segmentor import IAffinitySegmentor
from ..resources import WEIGHTS
from ..runtime.devices import choose_device
from ..runtime.trust import unsafe

BACKBONE = 'encoder.backbone.'


class _OwnGenerator(TorchFunctionMode):
    """In this thread, layers draw their first values from it. Another thread may be training."""

    DRAWS = 'uniform_', 'normal_', 'bernoulli_', 'rand', 'randn', 'randint', 'randperm', 'normal'

    def __init__(self) -> None:
        self.generator = torch.Generator()

    def __torch_function__(
        self, func: Any, types: Any, args: tuple = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if 'generator' in kwargs or getattr(func, '__name__', None) in self.DRAWS:
            kwargs = {**kwargs, 'generator': self.generator}
        return func(*args, **kwargs)


@CheckpointLoader.register_scheme(prefixes=r'[^:]*model\.pth$', force=True)
def _load_for_mmengine(filename: str, map_location: Any) -> dict[str, Any]:
    """Keeps `init_model` from mmengine's unrestricted pickle, for our models and no others."""
    path = Path(filename).expanduser()
    config = path.with_name('model.py')
    if config.is_file() and b'IAffinitySegmentor' in config.read_bytes():
        return load_checkpoint(path)
    return load_from_local(filename, map_location)


def _locate(run: Path) -> Path:
    """The model file for `run`.

    If the user has a run or a file with a shipped model's name, theirs is meant. A folder of that
    name that is not a run, such as their VOC data, does not hide the shipped model.
    """
    path = run / 'model.pth' if run.is_dir() else run
    if path.is_file():
        return path
    shipped = {file.stem: file for file in WEIGHTS.glob(f'*{SUFFIX}')}
    if str(run) in shipped and not (run / 'run.json').exists():
        return shipped[str(run)]
    hint = '' if run.exists() else f', or name a shipped model: {", ".join(sorted(shipped))}'
    raise UserError(f'{run} is not a finished run: there is no {path}. Run train-em first{hint}.')


def read_model(run: str | Path) -> dict[str, Any]:
    """The `meta` and `state_dict` of what `load_model` takes."""
    path = _locate(Path(run).expanduser())
    checkpoint = load_packed(path) if path.suffix == SUFFIX else load_checkpoint(path)
    if 'model' not in checkpoint['meta']:
        raise UserError(f'{path} holds one network, not a finished model. Give the run folder.')
    return checkpoint


def _hash_of(state: dict[str, Tensor]) -> str:
    values = (state[name].contiguous().numpy().tobytes() for name in sorted(state))
    return digest(list(map(digest, values)))


def without_backbone(checkpoint: dict[str, Any]) -> dict[str, Any]:
    """A result of `read_model` that names its frozen backbone on the hub, and does not hold it."""
    meta, state = checkpoint['meta'], checkpoint['state_dict']
    if 'left_out' in meta:
        return checkpoint
    if not meta.get('encoder_weights'):
        raise UserError('--heads-only needs a run whose frozen backbone was named as hf://...')
    own = {k.removeprefix(BACKBONE): v for k, v in state.items() if k.startswith(BACKBONE)}
    rest = {k: v for k, v in state.items() if not k.startswith(BACKBONE)}
    return {'meta': {**meta, 'left_out': _hash_of(own)}, 'state_dict': rest}


def _backbone_of(model: Any, meta: dict[str, Any], weights: str | Path | None) -> dict[str, Tensor]:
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


def load_model(
    run: str | Path,
    device: str | None = None,
    weights: str | Path | None = None,
    exact: bool = False,
) -> IAffinitySegmentor:
    """A model to `segment` with: a shipped one's name, a run, its `model.pth` or a packed file.

    Args:
        weights: For a file that names its backbone on the hub, a local copy to use instead.
        exact: Keep a frozen encoder to float32, where the device has a quicker arithmetic.
    """
    return build_model(read_model(run), run, device, weights, exact)


def build_model(
    checkpoint: dict[str, Any],
    run: object,
    device: str | None = None,
    weights: str | Path | None = None,
    exact: bool = False,
) -> IAffinitySegmentor:
    """From a result of `read_model`, which messages call `run`."""
    meta = checkpoint['meta']
    init_default_scope('mmseg')
    for key, text in unsafe(meta['model'], lambda name: True):
        if key.rpartition('.')[2] != 'type':
            raise UserError(f'{run} sets {key} to {text[:80]!r}, which could load code or a file.')
        modules = [m for m in meta['custom_imports'].get('imports', []) if m not in sys.modules]
        raise UserError(
            f'{run} needs {text}, which is not a registered component. If you trust it, '
            f'import what registers it: --import {" ".join(modules) or "MODULE"}'
        )
    with _OwnGenerator():
        model = MODELS.build(copy.deepcopy(meta['model']))
    if weights and 'left_out' not in meta:
        raise UserError(f'{run} holds its own backbone, so it takes no other weights.')
    backbone = _backbone_of(model, meta, weights) if 'left_out' in meta else {}
    model.load_state_dict(checkpoint['state_dict'] | backbone)
    model.dataset_meta, model.training_side = meta['dataset_meta'], meta.get('training_side')
    if model.encoder:
        model.encoder.exact = exact
    return model.to(choose_device(device)).eval()
