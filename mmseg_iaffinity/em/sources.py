"""A hash of a plugin's source, so that an edit makes its stages again."""

import ast
import sys
import sysconfig
from collections.abc import Collection, Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from ..formats.files import digest

OURS = __name__.partition('.')[0]
LIBRARIES = {'torch', 'timm', 'mmengine', 'mmcv', 'mmseg', 'mmpretrain', 'mmdet'}
_INSTALLED = [Path(sysconfig.get_path(name)) for name in ('stdlib', 'purelib', 'platlib')]
_DEFINITIONS = ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef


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


def _parse(module: str) -> ast.Module:
    """Its syntax, which leaves out comments and layout, less its docstrings."""
    try:
        tree = ast.parse(Path(_file_of(module)).read_bytes())
    except (OSError, SyntaxError, ValueError):  # typed at a prompt, or compiled
        return ast.Module([], [])
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *_DEFINITIONS)) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return tree


def _drop_defaults(definition: ast.ClassDef, recorded: Collection[str]) -> None:
    """The record has their values in effect, so one that the config overrides may change."""
    for node in definition.body:
        if isinstance(node, ast.AnnAssign) and getattr(node.target, 'id', None) in recorded:
            node.value = None
        elif isinstance(node, ast.FunctionDef) and node.name == '__init__':
            given = node.args
            for names, values in (
                (given.args, given.defaults),
                (given.kwonlyargs, given.kw_defaults),
            ):
                for back, name in enumerate(names[::-1][: len(values)], 1):
                    if name.arg in recorded:
                        values[-back] = ast.Constant(None)


def _names_bound(statement: ast.stmt) -> set[str]:
    if isinstance(statement, _DEFINITIONS):
        return {statement.name}
    nodes = list(ast.walk(statement))
    stored = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    aliases = {(n.asname or n.name).partition('.')[0] for n in nodes if isinstance(n, ast.alias)}
    return stored | aliases | {n.name for n in nodes if isinstance(n, _DEFINITIONS)}


def _own_imports(node: ast.AST, module: str, package: str) -> Iterator[str]:
    """The modules that `node` imports from the plugin's package, or from the user's folders."""
    parts = module.split('.') + ['__init__'] * _file_of(module).endswith('__init__.py')
    for each in ast.walk(node):
        names = [alias.name for alias in each.names] if isinstance(each, ast.Import) else []
        if isinstance(each, ast.ImportFrom):
            parent = '.'.join(filter(None, [*parts[: -each.level], each.module]))
            names = [parent, *(f'{parent}.{alias.name}' for alias in each.names)]
        for name in names:
            top = name.partition('.')[0]
            if top in (OURS, *LIBRARIES) or not (file := _file_of(name)):
                continue
            installed = 'site-packages' in file or any(map(Path(file).is_relative_to, _INSTALLED))
            if top == package or not installed:
                yield name


def _used_by(kind: type, recorded: Collection[str]) -> Iterator[str]:
    """The source of a class, of what it names in its file, and of the user's files behind that."""
    module, package = kind.__module__, package_of(kind)
    statements = _parse(module).body
    names, chosen = {kind.__qualname__.partition('.')[0]}, list[ast.stmt]()
    bases = {base.__name__ for base in getattr(kind, '__mro__', ())}  # a function has none
    for node in statements:
        if isinstance(node, ast.ClassDef) and node.name in bases:
            _drop_defaults(node, recorded)
    while found := [s for s in statements if s not in chosen and _names_bound(s) & names]:
        chosen += found
        names |= {n.id for s in found for n in ast.walk(s) if isinstance(n, ast.Name)}
    imports = ast.Import, ast.ImportFrom
    yield from (ast.unparse(s) for s in statements if s in chosen and not isinstance(s, imports))
    helpers = [other for s in chosen for other in _own_imports(s, module, package)]
    for helper in helpers:  # it grows as we go
        helpers += [m for m in _own_imports(_parse(helper), helper, package) if m not in helpers]
    for helper in sorted(set(helpers) - {module}):
        yield ast.unparse(_parse(helper))


def source_hash(kind: type, recorded: Collection[str]) -> str:
    """For a plugin's class, whose settings `recorded` count by their values and not here."""
    return digest([[*_used_by(base, recorded)] for base in kind.__mro__ if is_plugin(base)])


def function_record(function: Any) -> str:
    """The name of one of our functions, or a hash of a plugin's source."""
    return digest([*_used_by(function, ())]) if is_plugin(function) else function.__name__
