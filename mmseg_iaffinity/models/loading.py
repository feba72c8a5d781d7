"""Loads a finished model without running anything that its file says."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from mmengine.device import get_device
from mmengine.registry import init_default_scope
from mmseg.registry import MODELS, TASK_UTILS

from ..errors import UserError
from ..formats.weights import load_checkpoint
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
    """mmengine would import a dotted name from anywhere, and then call it."""
    return isinstance(name, str) and '.' not in name and (name in MODELS or name in TASK_UTILS)


def load_model(run: str | Path, device: str | None = None) -> IAffinitySegmentor:
    """The model of a run folder, or of its `model.pth`, ready to `segment`."""
    path = Path(run) / 'model.pth' if Path(run).is_dir() else Path(run)
    if not path.is_file():
        raise UserError(f'{run} is not a finished run: there is no {path}. Run train-em first.')
    checkpoint = load_checkpoint(path)
    meta = checkpoint['meta']
    if 'model' not in meta:
        raise UserError(f'{path} holds one network, not a finished model. Give the run folder.')
    init_default_scope('mmseg')
    if unknown := [name for name in _types(meta['model']) if not _is_registered(name)]:
        modules = [m for m in meta['custom_imports'].get('imports', []) if m not in sys.modules]
        raise UserError(
            f'{path} needs {unknown[0]}, which is not a registered component. If you trust it, '
            f'import what registers it: --import {" ".join(modules) or "MODULE"}'
        )
    model = MODELS.build(meta['model'])
    model.load_state_dict(checkpoint['state_dict'])
    model.dataset_meta = meta['dataset_meta']
    try:
        return model.to(torch.device(device or get_device())).eval()
    except (RuntimeError, AssertionError) as error:
        raise UserError(f'The device {device} cannot be used: {error}') from None
