"""Settings from a result's provenance. It may be a stranger's, so it is held to what we ship."""

import contextlib
import copy
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import mmseg.registry
from mmengine.config import Config
from mmengine.registry import Registry

from .. import datasets, methods, models  # noqa: F401  (the check reads what they register)
from ..compat.form_names import recipe_of
from ..engine.config.loading import overridden
from ..engine.config.settings import Settings, parse_section
from ..errors import UserError
from ..formats.stored.results import SOURCE, VERSION
from ..resources import CONFIGS
from ..runtime.plugins import OUR_MODULES

NOT_SETTINGS = VERSION, SOURCE, 'weights_hash'
# These make mmengine import a module, or load a pickle.
LOADERS = '_scope_', 'pretrained', 'checkpoint', 'constructor', 'backend_args'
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


def _leaves(value: Any, path: str = '') -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _leaves(item, f'{path}.{key}')
    else:
        yield path[1:], value


@functools.cache
def _shipped_types() -> set[str]:
    texts = (path.read_text() for path in CONFIGS.rglob('*.py'))
    return {name for text in texts for name in re.findall(r"type='(\w+)'", text)}


def _is_trusted(name: Any, modules: Sequence[str]) -> bool:
    """It reads the registries' tables, as asking one imports a name that it does not know."""
    name, ours = str(name).removeprefix('mmseg.'), ('mmseg_iaffinity', *modules)
    registries = [each for each in vars(mmseg.registry).values() if isinstance(each, Registry)]
    tables = (place.module_dict for each in registries for place in (each, each.root))
    homes = [f'{table[name].__module__}.' for table in tables if name in table]
    return name in _shipped_types() or any(
        home.startswith(f'{module}.') for home in homes for module in ours
    )


def _check(
    values: dict[str, Any], given: Mapping[str, Any], modules: Sequence[str], theirs: Sequence[str]
) -> None:
    """Whatever is not in `given` came from the result."""
    hidden = []
    for key, value in _leaves(values):
        first, *inner = key.split('.')
        if value is None or any(f'{key}.'.startswith(f'{name}.') for name in given):
            continue
        is_weights = first == 'pretrained' or (
            inner == ['weights'] and value not in values['pretrained']
        )
        if PLACEHOLDER.fullmatch(str(value)) or (is_weights and not WEIGHTS.fullmatch(str(value))):
            hidden.append(f'{key}=PATH')
        elif inner[-1:] == ['type'] and not _is_trusted(value, modules):
            raise UserError(
                f'The result needs {value} as {key}, which no shipped config has. If you trust it, '
                f'import what registers it: --import {" ".join(theirs) or "MODULE"}'
            )
        elif (
            set(inner) & set(LOADERS)
            or ('hub:' in str(value) or '://' in str(value))
            and not is_weights
        ):
            raise UserError(
                f'The result sets {key}, which could load code. If you trust it, give that '
                'setting yourself with --cfg-options.'
            )
    if hidden:
        raise UserError(
            f'The run read files of its own. Give them: --cfg-options {" ".join(hidden)}'
        )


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
