"""Loads a finished model without running anything that its file says."""

import copy
import sys
from pathlib import Path
from typing import Any

import torch
from mmengine.registry import init_default_scope
from mmseg.registry import MODELS
from torch.overrides import TorchFunctionMode

from .. import recipes  # noqa: F401  (the check reads what they register)
from ..errors import UserError
from ..formats.stored.packed import SUFFIX, load_packed
from ..formats.stored.weights import load_checkpoint
from ..models.large_images import Scale
from ..models.segmentor import IAffinitySegmentor
from ..resources import WEIGHTS
from ..runtime.devices import choose_device
from ..runtime.trust import unsafe
from .heads_only import backbone_of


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
    backbone = backbone_of(model, meta, weights) if 'left_out' in meta else {}
    model.load_state_dict(checkpoint['state_dict'] | backbone)
    model.dataset_meta = meta['dataset_meta']
    side, ground = meta.get('training_side', model.scale.side), meta.get('training_ground')
    model.scale = Scale(side, ground, is_cover=not model.unary.has_background)
    if model.encoder:
        model.encoder.exact = exact
    return model.to(choose_device(device)).eval()
