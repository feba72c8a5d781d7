"""Nested settings, and their dotted keys."""

import json
from collections.abc import Iterator, Mapping
from typing import Any


def leaves(
    value: Any, key: str = '', owner: Any = None, lists: bool = True
) -> Iterator[tuple[str, Any, Any]]:
    """Each plain value in nested settings, after its dotted key and before its nearest `type`.

    Args:
        lists: Whether to go into lists, whose items then have their numbers as keys.
    """
    if isinstance(value, Mapping) and value:
        for name, item in value.items():
            yield from leaves(item, f'{key}.{name}', value.get('type', owner), lists)
    elif isinstance(value, list | tuple) and lists:
        for number, item in enumerate(value):
            yield from leaves(item, f'{key}.{number}', owner)
    elif key:
        yield key[1:], value, owner


def flatten(settings: Mapping[str, Any]) -> dict[str, Any]:
    """{'a': {'b': (1,)}} becomes {'a.b': [1]}: values are as JSON would give them back."""
    return {key: value for key, value, _ in leaves(json.loads(json.dumps(settings)), lists=False)}
