"""The record of a component: all of its settings, its version and, for a plugin, its source.

Fingerprints, `results.json`, `compare` and the reports all go by this one record.
"""

import dataclasses
import inspect
import json
from collections.abc import Iterator
from typing import Any

from mmengine.registry import Registry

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


def _marks(kind: type) -> dict[str, Any]:
    version = getattr(kind, 'version', 1)
    marks = {VERSION: version} if version != 1 and isinstance(version, int | str) else {}
    return marks | ({SOURCE: source_hash(kind)} if is_plugin(kind) else {})


def record_of(config: Any, registry: Registry) -> Any:
    """`config` with every default filled in, for each of our classes and plugins that it names."""
    if isinstance(config, list | tuple):
        return [record_of(item, registry) for item in config]
    if not isinstance(config, dict):
        return _plain(config)
    found = {key: record_of(item, registry) for key, item in config.items()}
    kind = registry.get(config['type']) if isinstance(config.get('type'), str) else None
    if not isinstance(kind, type) or is_library(kind):
        return found
    return defaults_of(kind) | found | _marks(kind)


def record_of_object(thing: Any) -> dict[str, Any]:
    """For an object that a method made itself, and that no config describes."""
    is_data = dataclasses.is_dataclass(thing) and not isinstance(thing, type)
    values = _plain(dataclasses.asdict(thing) if is_data else vars(thing))
    return {'type': type(thing).__name__, **values, **_marks(type(thing))}
