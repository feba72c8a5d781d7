"""A hash of a plugin's source, so that an edit makes its stages again."""

import ast
import sys
import sysconfig
from collections.abc import Collection, Iterator
from pathlib import Path
from types import ModuleType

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


def _parse(module: ModuleType) -> ast.Module:
    """Its syntax, which leaves out comments and layout, less its docstrings."""
    try:
        tree = ast.parse(Path(getattr(module, '__file__', None) or '').read_bytes())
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


def _own_imports(node: ast.AST, module: ModuleType, package: str) -> Iterator[ModuleType]:
    """The modules that `node` imports from the plugin's package, or from the user's folders."""
    for each in ast.walk(node):
        names = [alias.name for alias in each.names] if isinstance(each, ast.Import) else []
        if isinstance(each, ast.ImportFrom):
            above = (module.__package__ or '').rsplit('.', each.level - 1)[:1] if each.level else []
            parent = '.'.join(filter(None, [*above, each.module]))
            names = [parent, *(f'{parent}.{alias.name}' for alias in each.names)]
        for name in names:
            top, file = name.partition('.')[0], getattr(sys.modules.get(name), '__file__', None)
            if file and top not in (OURS, *LIBRARIES):
                installed = 'site-packages' in file or any(
                    map(Path(file).is_relative_to, _INSTALLED)
                )
                if top == package or not installed:
                    yield sys.modules[name]


def _used_by(kind: type, recorded: Collection[str]) -> Iterator[str]:
    """The source of a class, of what it names in its file, and of the user's files behind that."""
    module, package = sys.modules.get(kind.__module__), package_of(kind)
    if module is None:
        return
    statements = _parse(module).body
    names, chosen = {kind.__qualname__.partition('.')[0]}, list[ast.stmt]()
    for node in statements:
        if isinstance(node, ast.ClassDef) and node.name in {base.__name__ for base in kind.__mro__}:
            _drop_defaults(node, recorded)
    while found := [s for s in statements if s not in chosen and _names_bound(s) & names]:
        chosen += found
        names |= {n.id for s in found for n in ast.walk(s) if isinstance(n, ast.Name)}
    imports = ast.Import, ast.ImportFrom
    yield from (ast.unparse(s) for s in statements if s in chosen and not isinstance(s, imports))
    helpers = [other for s in chosen for other in _own_imports(s, module, package)]
    for helper in helpers:  # it grows as we go
        helpers += [m for m in _own_imports(_parse(helper), helper, package) if m not in helpers]
    for helper in sorted(set(helpers) - {module}, key=lambda each: each.__name__):
        yield ast.unparse(_parse(helper))


def source_hash(kind: type, recorded: Collection[str]) -> str:
    """For a plugin's class, whose settings `recorded` count by their values and not here."""
    return digest([[*_used_by(base, recorded)] for base in kind.__mro__ if is_plugin(base)])
