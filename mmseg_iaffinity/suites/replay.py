"""Settings from a result's provenance. It may be a stranger's, so it is held to what we ship."""

import ast
import contextlib
import copy
import functools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from mmengine.config import Config

from .. import datasets, methods, recipes  # noqa: F401  (the check reads what they register)
from ..engine.config.loading import overridden
from ..engine.config.settings import Settings, parse_section
from ..engine.context import Context
from ..errors import UserError
from ..formats.settings import leaves
from ..formats.stored.results import SOURCE, VERSION, read_results
from ..formats.stored.upgrade import ONCE_SHIPPED, stage_folders
from ..formats.text import read_text
from ..resources import CONFIGS
from ..runtime.plugins import OUR_MODULES
from ..runtime.trust import registered, unsafe

NOT_SETTINGS = VERSION, SOURCE, 'weights_hash'
WORDS = 'tuned_on', 'seeds_supervision', 'dataset.name', 'dataset.classes'  # they are only shown
FILES = 'train_masks', 'seeds_from'
WEIGHTS = re.compile(r'auto|random|(hf|open-mmlab)://[\w./@-]+')
PLACEHOLDER = re.compile(r'<[A-Z_]+>.*')


def _bare(value: Any, in_pipeline: bool = False) -> Any:
    """Without a record's marks. JSON has no tuples, and mmseg's transforms insist on them."""
    if isinstance(value, dict):
        kept = ((key, item) for key, item in value.items() if key not in NOT_SETTINGS)
        return {key: _bare(item, in_pipeline or key == 'pipeline') for key, item in kept}
    if not isinstance(value, list):
        return value
    numbers = in_pipeline and value and all(isinstance(item, int | float) for item in value)
    return tuple(value) if numbers else [_bare(item, in_pipeline) for item in value]


@functools.cache
def _shipped_types() -> set[str]:
    texts = (path.read_text() for path in CONFIGS.rglob('*.py'))
    return {name for text in texts for name in re.findall(r"type='(\w+)'", text)}


def _is_trusted(name: str, modules: Sequence[str]) -> bool:
    ours = tuple(f'{module}.' for module in ('mmseg_iaffinity', *modules))
    is_ours = any(f'{kind.__module__}.'.startswith(ours) for kind in registered(name))
    return is_ours or name.removeprefix('mmseg.') in _shipped_types() | ONCE_SHIPPED


def _check(
    values: dict[str, Any], given: Mapping[str, Any], modules: Sequence[str], theirs: Sequence[str]
) -> None:
    """Whatever is not in `given` came from the result."""
    hidden, settled = [], [*given, *WORDS]
    for key, value, _ in leaves(values):
        first, *inner = key.split('.')
        if value is None or any(f'{key}.'.startswith(f'{name}.') for name in settled):
            continue
        is_weights = first == 'pretrained' or inner == ['weights']
        is_file = first in FILES and key not in ('train_masks.draw', 'train_masks.scribbles')
        if is_weights and (
            WEIGHTS.fullmatch(str(value)) or inner == ['weights'] and value in values['pretrained']
        ):
            settled.append(key)
        elif is_weights or is_file or PLACEHOLDER.fullmatch(str(value)):
            hidden.append(key)
    for key, text in unsafe(values, functools.partial(_is_trusted, modules=modules)):
        if any(f'{key}.'.startswith(f'{name}.') for name in (*settled, *hidden)):
            continue
        if key.endswith('.type'):
            raise UserError(
                f'The result needs {text} as {key}, which no shipped config has. If you trust it, '
                f'import what registers it: --import {" ".join(theirs) or "MODULE"}'
            )
        raise UserError(
            f'The result sets {key} to {text[:80]!r}, which could load code or open a file. If you '
            'trust it, give that setting yourself with --cfg-options.'
        )
    if hidden:
        places = ' '.join(f'{key}=PATH' for key in hidden if key != 'dataset.data_root')
        words = ['--data-root DIR'] * ('dataset.data_root' in hidden) + [
            f'--cfg-options {places}'
        ] * bool(places)
        raise UserError(f'The run read files of its own. Give them: {" ".join(words)}')


def settings_of(
    provenance: Mapping[str, Any],
    data_root: Path | None,
    work_dir: Path,
    options: Mapping[str, Any],
    modules: Sequence[str],
    libraries: Sequence[str] = (),
) -> Settings:
    """
    Args:
        options: The user's own settings, which are trusted.
        modules: The plugins that the user has imported.
        libraries: Those whose every component is trusted too.
    """
    values = _bare(copy.deepcopy(provenance['config']))
    theirs: list[str] = []
    with contextlib.suppress(KeyError, TypeError):
        theirs = [str(n) for n in values['custom_imports']['imports'] if n not in OUR_MODULES]
    em = values['em']
    em['method'] = {'type': em['method'], **em.pop('method_settings', {})}
    for name in 'wandb', 'custom_imports', 'default_scope', 'workers':  # they change no score
        values.pop(name, None)
    own = {
        **({'dataset.data_root': str(data_root)} if data_root else {}),
        'work_dir': str(work_dir),
        'wandb': {'enabled': False, 'name': work_dir.resolve().name},
        'custom_imports': {'imports': list(modules)} if modules else {},
        **options,
    }
    values = overridden(Config(values), list(own.items()))
    _check(values, own, [*modules, *libraries], theirs)
    return parse_section(Settings, values)


def check_same_data(provenance: Mapping[str, Any], context: Context) -> None:
    theirs, ours = provenance['data'], context.data.summary()
    if ours['fingerprint'] != theirs['fingerprint']:
        ids = [{k: split.get('ids') for k, split in d['splits'].items()} for d in (theirs, ours)]
        sizes = ' and '.join(f'{s["images"]:,} {role}' for role, s in theirs['splits'].items())
        what = 'their files, tags or masks differ' if ids[0] == ids[1] else 'these are other images'
        raise UserError(
            f'The data differs, so nothing was done. The result is of {theirs["name"]}, with '
            f'{sizes} images, and {what}.'
        )
    if ours.get('train_masks', {}).get('hash') != theirs.get('train_masks', {}).get('hash'):
        raise UserError('The data differs: these are not the masks that the result learned from.')


def _data_root_of(run: Path) -> Path | None:
    """As its `model.py` names it. That file is read, and not run."""
    with contextlib.suppress(OSError, SyntaxError, ValueError):
        if found := re.search(
            r"data_root'?( =|:)\s+('.*?'|\".*?\")[,}\n]", read_text(run / 'model.py')
        ):
            return Path(ast.literal_eval(found[2]))
    return None


def reopen(
    run: Path, options: Mapping[str, Any], modules: Sequence[str], device: torch.device
) -> Context:
    """The context of the run in a folder, from its own record, whichever release made it."""
    provenance = read_results(run / 'results.json')['provenance']
    # Like a model, and unlike a result that is to be trained, it may have any of mmseg's parts.
    settings = settings_of(provenance, _data_root_of(run), run, options, modules, ('mmseg', 'mmcv'))
    check_same_data(provenance, context := Context(settings, device=device))
    context.networks.aligned = provenance['aligned']
    context.stored_stages = stage_folders(run, provenance)
    return context
