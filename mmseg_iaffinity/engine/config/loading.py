"""Makes a run's settings from a config and its overrides."""

import copy
import dataclasses
import difflib
import inspect
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mmengine.config import Config

from ...compat.forms import Form, choose_form
from ...errors import UserError, suggestion
from ...resources import CONFIGS
from ...runtime.plugins import import_plugins
from ...runtime.trust import leaves, registered
from .files import find_file, read_config
from .settings import Settings, parse_section, setting

KNOWN = [item.name for item in dataclasses.fields(Settings)]


def _method_as_dict(config: Config) -> None:
    """`em.method='psa'` is short for `em.method=dict(type='psa')`."""
    if isinstance(config.get('em'), dict) and isinstance(config.em.get('method'), str):
        config.em['method'] = {'type': config.em['method']}


def overridden(
    config: Config, overrides: Sequence[tuple[str, Any]], check_names: bool = True
) -> dict[str, Any]:
    # A file may hold helper variables, unless one looks like a misspelt setting.
    helpers = {
        key
        for key in config.keys() - KNOWN - {key.split('.')[0] for key, _ in overrides}
        if key.startswith('_') or not difflib.get_close_matches(key, KNOWN, cutoff=0.8)
    }
    _method_as_dict(config)
    for key, value in overrides:
        name, names = key.removeprefix('pretrained.'), config.get('pretrained', {})
        if check_names and name != key and name not in names:
            raise UserError(f'There is no setting {key}. {suggestion(name, names)}')
        with setting(key):
            # Merging takes `_delete_` out of a value, which a suite's next run needs too.
            config.merge_from_dict({key: copy.deepcopy(value)})
        _method_as_dict(config)
    return {key: value for key, value in config.to_dict().items() if key not in helpers}


def _check_switches(values: Mapping[str, Any]) -> None:
    """To Python, the word 'no' is true."""
    for key, value, owner in leaves(values):
        kinds = registered(str(owner or '')) if isinstance(value, str) else ()
        bases = [base for kind in kinds for base in getattr(kind, '__mro__', ())]
        for make in filter(inspect.isfunction, (vars(base).get('__init__') for base in bases)):
            known = inspect.signature(make).parameters.get(key.rpartition('.')[2])
            is_switch = known and (known.annotation is bool or isinstance(known.default, bool))
            if known and is_switch and 'str' not in str(known.annotation):
                raise UserError(f'{key} must be True or False, not {value!r}.')


def _import_plugins(values: Mapping[str, Any], path: Path) -> None:
    if isinstance(values.get('custom_imports'), dict):
        import_plugins(values['custom_imports'], near=path.parent)


def _work_dir(values: Mapping[str, Any], path: Path) -> str:
    return str(values.get('work_dir') or f'work_dirs/{path.stem}')


def load_values(name: str, *overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A config with its bases and `overrides`, whose keys are dotted as in `--cfg-options`."""
    path = find_file(name, CONFIGS, 'config')
    config, pairs = read_config(path), [pair for each in overrides for pair in each.items()]
    recipe = config.get('recipe')
    _import_plugins(config, path)  # also if an override names others
    values = overridden(config, pairs)
    with setting(str(path)):
        json.dumps(values)  # fingerprints need plain values
    _import_plugins(values, path)

    def read(form: Form) -> dict[str, Any]:
        return overridden(read_config(path, form), pairs, check_names=False)

    run = Path(_work_dir(values, path)).expanduser()
    if form := choose_form(recipe, values, read, run, insisted='recipe' in dict(pairs)):
        values = overridden(read_config(path, form), [*pairs, ('recipe', form.name)])
    _check_switches(values)
    return values


def load_settings(name: str, *overrides: Mapping[str, Any]) -> Settings:
    """The checked result of `load_values`."""
    values = load_values(name, *overrides)
    settings = parse_section(Settings, values)
    settings.work_dir = _work_dir(values, find_file(name, CONFIGS, 'config'))
    settings.wandb.name = settings.wandb.name or Path(settings.work_dir).resolve().name
    return settings
