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

from ...errors import UserError, suggestion
from ...formats.settings import leaves
from ...resources import CONFIGS
from ...runtime.plugins import import_plugins
from ...runtime.trust import registered
from .files import find_file, our_inheritance, read_config
from .settings import Settings, parse_section, setting

BACKBONE_TYPE = 'features.model.backbone.type'
KNOWN = [item.name for item in dataclasses.fields(Settings)]


def _method_as_dict(config: Config) -> None:
    """`em.method='psa'` is short for `em.method=dict(type='psa')`."""
    if isinstance(config.get('em'), dict) and isinstance(config.em.get('method'), str):
        config.em['method'] = {'type': config.em['method']}


def _merged(value: Any) -> Any:
    """mmengine leaves `_delete_` in a section that had nothing to replace."""
    if isinstance(value, dict):
        return {key: _merged(item) for key, item in value.items() if key != '_delete_'}
    return type(value)(map(_merged, value)) if isinstance(value, list | tuple) else value


def overridden(config: Config, overrides: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    # A file may hold helper variables, unless one looks like a misspelt setting.
    helpers = {
        key
        for key in config.keys() - KNOWN - {key.split('.')[0] for key, _ in overrides}
        if key.startswith('_') or not difflib.get_close_matches(key, KNOWN, cutoff=0.8)
    }
    _method_as_dict(config)
    # A backbone's type comes first, as it drops the arguments before it.
    for key, value in sorted(overrides, key=lambda pair: pair[0] != BACKBONE_TYPE):
        name, names = key.removeprefix('pretrained.'), config.get('pretrained', {})
        if name != key and name not in names:
            raise UserError(f'There is no setting {key}. {suggestion(name, names)}')
        with setting(key), our_inheritance():
            # Merging takes `_delete_` out of a value, which a suite's next run needs too.
            config.merge_from_dict({key: copy.deepcopy(value)})
        _method_as_dict(config)
    return {key: _merged(value) for key, value in config.to_dict().items() if key not in helpers}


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


def read_settings(name: str, *overrides: Mapping[str, Any]) -> Settings:
    """A config with its bases and `overrides`, whose keys are dotted as in `--cfg-options`."""
    config = read_config(path := find_file(name, CONFIGS, 'config'))
    _import_plugins(config, path)  # also if an override names others
    values = overridden(config, [pair for each in overrides for pair in each.items()])
    with setting(str(path)):
        json.dumps(values)  # fingerprints need plain values
    _import_plugins(values, path)
    _check_switches(values)
    return parse_section(Settings, values)


def load_settings(name: str, *overrides: Mapping[str, Any]) -> Settings:
    """The result of `read_settings`, with the run's folder and name filled in."""
    settings = read_settings(name, *overrides)
    settings.work_dir = settings.work_dir or f'work_dirs/{Path(name).name.removesuffix(".py")}'
    settings.wandb.name = settings.wandb.name or Path(settings.work_dir).resolve().name
    return settings
