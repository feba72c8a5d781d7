"""The record of a component: all of its settings, its version and, for a plugin, its source.

Fingerprints, `results.json`, `compare` and the reports all go by this one record.
"""

import dataclasses
import inspect
import json
from collections.abc import Iterator
from typing import Any

from mmengine.registry import Registry

from ..compat.defaults import with_released_defaults
from ..formats.stored.results import SOURCE, VERSION
from .plugin_hashes import is_library, is_plugin, source_hash


def _number(text: str) -> float:
    return int(float(text)) if float(text).is_integer() else float(text)


def _plain(value: Any) -> Any:
    """As JSON gives it back, with 1.0 as 1."""
    return json.loads(json.dumps(value), parse_float=_number)


def _declared(kind: type) -> Iterator[tuple[str, Any]]:
    if dataclasses.is_dataclass(kind):
        for item in dataclasses.fields(kind):
            if item.init and item.default_factory is not dataclasses.MISSING:
                yield item.name, item.default_factory()
    for base in kind.__mro__:
        if is_library(base):
            return
        if '__init__' in vars(base):
            parameters = inspect.signature(vars(base)['__init__']).parameters.values()
            yield from ((p.name, p.default) for p in parameters if p.default is not p.empty)
            if all(p.kind is not p.VAR_KEYWORD for p in parameters):
                return


def defaults_of(kind: type) -> dict[str, Any]:
    """The plain default arguments of a class, and of the bases that it passes the rest to."""
    found: dict[str, Any] = {}
    for name, value in _declared(kind):
        try:
            found.setdefault(name, _plain(value))
        except (TypeError, ValueError):
            continue  # such as a function, which the hash of the source covers
    return found


def added_arguments(kind: type) -> dict[str, Any]:
    """Those that a class or its bases list as `added`, with the values that older runs had."""
    tables = [vars(base).get('added') for base in reversed(kind.__mro__)]
    return _plain({k: v for table in tables if isinstance(table, dict) for k, v in table.items()})


def _marks(kind: type) -> dict[str, Any]:
    version = getattr(kind, 'version', 1)
    marks = {VERSION: version} if version != 1 and isinstance(version, int | str) else {}
    return marks | ({SOURCE: source_hash(kind)} if is_plugin(kind) else {})


def _describe(value: Any, registry: Registry, bare_plugins: bool = False) -> Any:
    """With `bare_plugins`, a plugin's settings are left as written, but for a version."""
    if isinstance(value, list):
        return [_describe(item, registry, bare_plugins) for item in value]
    if not isinstance(value, dict):
        return value
    found = {key: _describe(item, registry, bare_plugins) for key, item in value.items()}
    kind = registry.get(value['type']) if isinstance(value.get('type'), str) else None
    if not isinstance(kind, type) or is_library(kind):
        return found
    defaults = defaults_of(kind)
    marks = _marks(kind)
    if bare_plugins and is_plugin(kind):
        return found | {key: mark for key, mark in marks.items() if key == VERSION}
    # While a later argument has its old value, the record is what it was without it.
    added = added_arguments(kind).items()
    return {k: v for k, v in (defaults | found | marks).items() if (k, v) not in added}


class Weights(str):
    """The hash of some weights' content. Remote ones also have their source as `name`."""

    name: str

    def __new__(cls, content: str, source: str = '') -> 'Weights':
        weights = super().__new__(cls, content)
        weights.name = source if '://' in source else content
        return weights


class Record(dict):
    """A config with every default filled in, for each of our classes and plugins that it names.

    `eafbec7` hashed configs as they were written. `written` is that form, and `as_released`
    says whether it meant then what it means now. For a plugin, that cannot be known.

    Args:
        written: If it is not `config` itself.
    """

    def __init__(self, config: dict, registry: Registry, written: dict | None = None) -> None:
        super().__init__(_describe(_plain(config), registry))
        self.written = config if written is None else written
        now = _describe(_plain(config), registry, bare_plugins=True)
        if SOURCE in self and written is not None:  # a plugin's rule, to which levels were added
            self.as_released = VERSION not in self
        else:
            self.as_released = now == with_released_defaults(_plain(self.written))


def record_of_object(thing: Any) -> dict[str, Any]:
    """For an object that a method made itself, and that no config describes."""
    is_data = dataclasses.is_dataclass(thing) and not isinstance(thing, type)
    values = _plain(dataclasses.asdict(thing) if is_data else vars(thing))
    return {'type': type(thing).__name__, **values, **_marks(type(thing))}
