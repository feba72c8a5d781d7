"""Holds settings that may be a stranger's, those of a result or a model, to what runs nothing.

mmengine imports any name that its registries lack, and classes hand them arguments under any key.
So each text is judged by what it could name, and not by its key.
"""

import importlib.util
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any

import mmseg.registry
from mmengine.registry import Registry

from ..formats.settings import leaves

WORD = re.compile(r'[\w -]*')
FAR_PATH = re.compile(r'[/\\~]|[\w+.-]+:\S|(.*[/\\])?\.\.([/\\]|$)', re.DOTALL)


def registered(name: str) -> list[Any]:
    """What the registries hold as `name`. It reads their tables, as asking one would import."""
    own = [each for each in vars(mmseg.registry).values() if isinstance(each, Registry)]
    tables = (place.module_dict for each in own for place in (each, each.root))
    return [table[key] for table in tables if (key := name.removeprefix('mmseg.')) in table]


def _is_module(word: str) -> bool:
    """Whether importing `word` would run a file."""
    spec = word.isidentifier() and word not in sys.modules and importlib.util.find_spec(word)
    return bool(spec and spec.origin)


def _is_our_argument(key: str, kind: Any) -> bool:
    """Whether our own code takes it, and does not pass it on to a library's base class."""
    name = next(part for part in reversed(key.split('.')) if not part.isdigit())
    ours = (b for b in getattr(kind, '__mro__', ()) if b.__module__.startswith('mmseg_iaffinity.'))
    makers = (vars(base)['__init__'] for base in ours if '__init__' in vars(base))
    return any(name in inspect.signature(make).parameters for make in makers)


def _is_harmless(key: str, text: str, owner: Any, is_trusted: Callable[[str], bool]) -> bool:
    if (last := key.rpartition('.')[2]) in ('type', '_scope_'):
        return text == 'mmseg' if last == '_scope_' else bool(registered(text)) and is_trusted(text)
    if FAR_PATH.match(text) or os.path.isfile(text):
        return False
    if (kinds := registered(str(owner))) and all(_is_our_argument(key, kind) for kind in kinds):
        return True  # ours look up nothing but a `type`
    if registered(text):
        return is_trusted(text)
    return bool(WORD.fullmatch(text)) and not _is_module(text)


def unsafe(settings: Any, is_trusted: Callable[[str], bool]) -> Iterator[tuple[str, str]]:
    """The key and text of each setting that could import a module, or open a file or an address.

    Args:
        is_trusted: Whether the registered component of this name may be built.
    """
    for key, value, owner in leaves(settings):
        if isinstance(value, str | bytes) and not (
            isinstance(value, str) and _is_harmless(key, value, owner, is_trusted)
        ):
            yield key, str(value)
