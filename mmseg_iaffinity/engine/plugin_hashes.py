"""A hash of a plugin's source, so that an edit makes its stages again."""

import ast
import functools
import itertools
import os
import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType
from typing import Any

from ..errors import say_once, warn_once
from ..formats.files import digest
from ..runtime.plugins import is_installed

OURS = __name__.partition('.')[0]
LIBRARIES = {'torch', 'timm', 'mmengine', 'mmcv', 'mmseg', 'mmpretrain', 'mmdet'}
MOST_FILES = 100  # a package with more is a library, wherever it lies
_DOCUMENTED = ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef
_IMPORTED: dict[str, tuple[Any, bytes]] = {}  # each module's spec, and its text when first seen


def package_of(kind: type) -> str:
    return kind.__module__.partition('.')[0]


def is_library(kind: type) -> bool:
    stdlib = package_of(kind) in sys.stdlib_module_names and package_of(kind) != '__main__'
    return stdlib or package_of(kind) in LIBRARIES


def is_plugin(kind: type) -> bool:
    return package_of(kind) != OURS and not is_library(kind)


def _file_of(module: str) -> str:
    """Found without importing it, since a function may do that only when it runs."""
    if module in sys.modules:
        return getattr(sys.modules[module], '__file__', None) or ''
    spec, folders = None, sys.path
    for part in module.split('.'):
        if not (spec := PathFinder.find_spec(part, folders)):
            return ''
        folders = list(spec.submodule_search_locations or [])
    return (spec and spec.origin) or ''


@functools.lru_cache(1024)
def _parse(text: bytes) -> tuple[str, list[ast.Import | ast.ImportFrom]]:
    """A hash of a module's syntax, which has no comments or docstrings, and its imports."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):  # it is compiled
        return digest(text), []
    for node in ast.walk(tree):
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    return digest(ast.unparse(tree)), imports


def _text_of(module: str) -> bytes | None:
    """What is running: a file that is edited after its import counts as it was."""
    if not os.path.isfile(file := _file_of(module)):
        return None
    text, spec = Path(file).read_bytes(), getattr(sys.modules.get(module), '__spec__', None)
    if spec is None or module not in _IMPORTED or _IMPORTED[module][0] is not spec:
        _IMPORTED[module] = spec, text
    elif _parse(text)[0] != _parse(_IMPORTED[module][1])[0]:
        warn_once(f'{file} has changed since it was imported. Restart Python to use the change.')
    return _IMPORTED[module][1]


@functools.cache
def _is_large(folder: Path) -> bool:
    return len(list(itertools.islice(folder.rglob('*.py'), MOST_FILES + 1))) > MOST_FILES


def _is_helper(name: str, package: str) -> bool:
    """Whether a module is of the plugin's own package, or one of the user's small ones."""
    top = name.partition('.')[0]
    if top in (OURS, *LIBRARIES) or not (file := _file_of(name)):
        return False
    if top == package or is_installed(file):
        return top == package
    root = Path(_file_of(top))
    # A package without an `__init__.py` has no file of its own.
    folder = root.parent if root.stem == '__init__' else None if root.name else Path(file).parent
    if folder and _is_large(folder):
        say_once(f'{top} is taken for a library, so an edit to it makes no stage again.')
        return False
    return True


def _imported_by(module: str, text: bytes) -> Iterator[str]:
    parts = module.split('.') + ['__init__'] * _file_of(module).endswith('__init__.py')
    for node in _parse(text)[1]:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        else:
            parent = '.'.join(filter(None, [*parts[: -node.level], node.module]))
            yield from (parent, *(f'{parent}.{alias.name}' for alias in node.names))


def _code_of(thing: Any) -> Iterator[str]:
    """For a class from a notebook, which has no file: the text of its own code."""
    warn_once(
        f'{thing.__name__} is in no file, so only its own code is watched. After an edit to '
        'anything that it calls, raise its `version`.'
    )
    for name, value in vars(thing).items():
        function = getattr(value, '__func__', getattr(value, 'fget', value))
        if code := getattr(function, '__code__', None):
            yield f'{name} {_instructions(code)}'
        elif isinstance(value, int | float | str) and not name.startswith('__'):
            yield f'{name} {value!r}'


def _instructions(code: CodeType) -> list:
    def plain(constant: Any) -> Any:
        if isinstance(constant, frozenset):  # whose order differs between processes
            return sorted(map(repr, constant))
        return _instructions(constant) if isinstance(constant, CodeType) else constant

    constants = list(map(plain, code.co_consts))
    return [code.co_code, code.co_names, constants]


def _hashes(thing: Any) -> list[str]:
    """Of the module of a class, and of the user's modules behind that."""
    if _text_of(thing.__module__) is None:
        return list(_code_of(thing))
    modules, hashes = [thing.__module__], []
    for module in modules:  # it grows as we go
        text = _text_of(module) or b''
        hashes.append(_parse(text)[0])
        names = dict.fromkeys(_imported_by(module, text))
        modules += [n for n in names if n not in modules and _is_helper(n, package_of(thing))]
    return hashes


def source_hash(kind: type) -> str:
    return digest([_hashes(base) for base in kind.__mro__ if is_plugin(base)])
