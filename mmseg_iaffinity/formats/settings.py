"""Nested settings as dotted keys."""

import json
from typing import Any


def flatten(settings: dict[str, Any], prefix: str = '') -> dict[str, Any]:
    """{'a': {'b': (1,)}} becomes {'a.b': [1]}: values are as JSON would give them back."""
    flat: dict[str, Any] = {}
    for key, value in json.loads(json.dumps(settings)).items():
        nested = isinstance(value, dict) and value
        flat |= flatten(value, f'{prefix}{key}.') if nested else {prefix + key: value}
    return flat
