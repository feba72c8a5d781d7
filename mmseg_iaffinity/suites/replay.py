"""Settings from a result's provenance. It may be a stranger's, so it is held to what we ship."""

import contextlib
import copy
import functools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mmengine.config import Config

from .. import datasets, methods, models  # noqa: F401  (the check reads what they register)
from ..compat.form_names import recipe_of
from ..engine.config.loading import overridden
from ..engine.config.settings import Settings, parse_section
from ..errors import UserError
from ..formats.stored.results import SOURCE, VERSION
from ..resources import CONFIGS
from ..runtime.plugins import OUR_MODULES
from ..runtime.trust import leaves, registered, unsafe

NOT_SETTINGS = VERSION, SOURCE, 'weights_hash'
WORDS = 'tuned_on', 'seeds_supervision', 'dataset.name', 'dataset.classes'  # they are only shown
FILES = 'train_masks', 'seeds_from'
WEIGHTS = re.compile(r'auto|random|(hf|open-mmlab|package)://[\w./@-]+')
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
    return is_ours or name.removeprefix('mmseg.') in _shipped_types()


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
        places = ' '.join(f'{key}=PATH' for key in hidden)
        raise UserError(f'The run read files of its own. Give them: --cfg-options {places}')


def settings_of(
    provenance: Mapping[str, Any],
    data_root: Path,
    work_dir: Path,
    options: Mapping[str, Any],
    modules: Sequence[str],
) -> Settings:
    """
    Args:
        options: The user's own settings, which are trusted.
        modules: The plugins that the user has imported.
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
        'dataset.data_root': str(data_root),
        'work_dir': str(work_dir),
        'wandb': {'enabled': False, 'name': work_dir.resolve().name},
        'custom_imports': {'imports': [*OUR_MODULES, *modules]},
        'recipe': recipe_of(provenance),
        **options,
    }
    values = overridden(Config(values), list(own.items()))
    _check(values, own, modules, theirs)
    return parse_section(Settings, values)
