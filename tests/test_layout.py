"""Imports point one way, and the engine knows no recipe."""

import ast
import importlib.util

from mmseg_iaffinity.resources import PACKAGE

TIERS = [
    'cli __main__',
    'api',
    'engine',
    'methods recipes diagnostics deploy',
    'models datasets evaluation tracking',
    'components',
    'ops formats runtime',
    'errors resources',
]
RANK = {name: rank for rank, tier in enumerate(TIERS) for name in tier.split()}


def imports_of(path):
    """The parts of the package that a file imports when it runs."""
    package = '.'.join(path.relative_to(PACKAGE.parent).parts[:-1])
    tree = ast.parse(path.read_text())
    body = [n for n in tree.body if 'TYPE_CHECKING' not in ast.unparse(getattr(n, 'test', n))[:13]]
    for node in (node for top in body for node in ast.walk(top)):
        if isinstance(node, ast.ImportFrom) and node.level:
            name = importlib.util.resolve_name('.' * node.level + (node.module or ''), package)
            yield from ([*name.split('.'), alias.name][1] for alias in node.names)


def test_imports_point_one_way():
    # These two list what users import from them.
    files = set(PACKAGE.rglob('*.py')) - {PACKAGE / '__init__.py', PACKAGE / 'models/__init__.py'}
    for path in files:
        own = path.relative_to(PACKAGE).parts[0].removesuffix('.py')
        others = set(imports_of(path)) - {own, '__version__'}
        if own == 'reporting':
            assert others <= {'evaluation', 'tracking', 'formats', 'errors', 'resources'}, path
            continue
        assert all(RANK.get(other, RANK['engine']) >= RANK[own] for other in others), path
        assert own != 'engine' or not others & {'recipes', 'reporting'}, path
