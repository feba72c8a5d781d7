"""Loads a finished model without running anything that its file says."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mmengine.registry import init_default_scope
from mmengine.runner.checkpoint import CheckpointLoader, load_from_local
from mmseg.registry import MODELS, TASK_UTILS

from ..devices import choose_device
from ..errors import UserError
from ..formats.packed import SUFFIX, load_packed
from ..formats.weights import load_checkpoint
from ..resources import WEIGHTS
from .segmentor import IAffinitySegmentor


def _types(config: Any) -> Iterator[Any]:
    if isinstance(config, dict):
        yield from [config['type']] if 'type' in config else []
        # A scope makes mmengine import a module. `init_cfg` is not acted on here.
        yield from ['_scope_'] if '_scope_' in config else []
        config = [value for key, value in config.items() if key != 'init_cfg']
    for item in config if isinstance(config, list | tuple) else ():
        yield from _types(item)


def _is_registered(name: Any) -> bool:
    """Asking a registry would not do: it imports the names that it does not know."""
    scope, _, key = str(name).rpartition('.')
    roots = MODELS.root, TASK_UTILS.root
    places = [root.children.get(scope or 'mmseg') for root in roots] + (
        [] if scope else list(roots)
    )
    return any(place is not None and key in place.module_dict for place in places)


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
    hint = '' if run.exists() else f', or name a shipped model: {", ".join(shipped)}'
    raise UserError(f'{run} is not a finished run: there is no {path}. Run train-em first{hint}.')


def read_model(run: str | Path) -> dict[str, Any]:
    """The `meta` and `state_dict` of what `load_model` takes."""
    path = _locate(Path(run))
    checkpoint = load_packed(path) if path.suffix == SUFFIX else load_checkpoint(path)
    if 'model' not in checkpoint['meta']:
        raise UserError(f'{path} holds one network, not a finished model. Give the run folder.')
    return checkpoint


def load_model(run: str | Path, device: str | None = None) -> IAffinitySegmentor:
    """A model to `segment` with: the shipped 'voc', a run, its `model.pth` or a packed file."""
    checkpoint = read_model(run)
    meta = checkpoint['meta']
    init_default_scope('mmseg')
    if unknown := [name for name in _types(meta['model']) if not _is_registered(name)]:
        modules = [m for m in meta['custom_imports'].get('imports', []) if m not in sys.modules]
        raise UserError(
            f'{run} needs {unknown[0]}, which is not a registered component. If you trust it, '
            f'import what registers it: --import {" ".join(modules) or "MODULE"}'
        )
    model = MODELS.build(meta['model'])
    model.load_state_dict(checkpoint['state_dict'])
    model.dataset_meta, model.training_side = meta['dataset_meta'], meta.get('training_side')
    return model.to(choose_device(device)).eval()
