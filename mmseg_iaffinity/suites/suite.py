"""Suites: variants of a config, each run with several random seeds."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..engine.config.files import find_file, read_config
from ..errors import UserError, suggestion
from ..formats.files import digest
from ..resources import BENCHMARKS
from ..runtime.plugins import import_plugins

KEYS = {
    'custom_imports': dict,
    'config': str,
    'seeds': list,
    'common': dict,
    'variants': dict,
    'grid': dict,
}


@dataclass
class Variant:
    name: str
    config: str | None
    data: str | None  # which of several data roots it uses
    options: dict[str, Any]
    title: str | None = None  # what tables call it, if not its name

    @property
    def folder(self) -> str:
        """A safe name that differs wherever the names do, even in case alone."""
        safe = re.sub(r'[^a-z0-9_.=,+-]+', '_', self.name.lower()).strip('.-')[:60]
        return safe if safe == self.name else f'{safe}-{digest(self.name)[:6]}'


@dataclass
class Suite:
    name: str
    config: str | None
    seeds: list[int]
    common: dict[str, Any]
    variants: list[Variant]


def _options(values: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys. A dict with `_delete_` stays whole, as it replaces a section."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        whole = not isinstance(value, dict) or '_delete_' in value
        flat |= {key: value} if whole else _options({f'{key}.{k}': v for k, v in value.items()})
    return flat


def load_suite(name: str) -> Suite:
    path = find_file(name, BENCHMARKS / 'suites', 'suite')
    found = {k: v for k, v in read_config(path).to_dict().items() if not k.startswith('_')}
    for key, value in found.items():
        if key not in KEYS:
            raise UserError(f'{path}: a suite has no setting {key}. {suggestion(key, KEYS)}')
        if not isinstance(value, KEYS[key]) and not (key == 'seeds' and isinstance(value, tuple)):
            raise UserError(f'{path}: {key} must be a {KEYS[key].__name__}.')
    grid = _options(found.get('grid', {}))
    if not grid and not found.get('variants'):
        raise UserError(f'{path} needs `variants` or `grid`.')
    for key, values in grid.items():
        if not isinstance(values, list | tuple) or not values:
            raise UserError(f'{path}: the grid of {key} must be a list of values.')

    def near(config: str | None) -> str | None:
        return str(path.parent / config) if config and (path.parent / config).is_file() else config

    variants = {}
    for key, given in (found.get('variants') or {'': {}}).items():
        if not isinstance(given, dict):
            raise UserError(f'{path}: the variant {key} must be a dict of settings.')
        own = _options(given)
        config, data = near(own.pop('config', None)), own.pop('data', None)
        title = own.pop('title', None)
        for point in (dict(zip(grid, values)) for values in itertools.product(*grid.values())):
            changes = [f'{k}={v}' for k, v in point.items()]
            full = ','.join(filter(None, [str(key), *changes]))
            shown = title and ', '.join([str(title), *changes])
            variants[full] = Variant(full, config, data, own | point, shown)
    seeds, common = list(found.get('seeds', [0])), _options(found.get('common', {}))
    if 'custom_imports' in found:
        import_plugins(found['custom_imports'], near=path.parent)
        common = _options({'custom_imports': found['custom_imports']}) | common
    return Suite(path.stem, near(found.get('config')), seeds, common, list(variants.values()))
