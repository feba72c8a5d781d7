"""Imports point one way, and the engine knows no recipe."""

import ast
import importlib.util
import re

import pytest

from mmseg_iaffinity.resources import CONFIGS, PACKAGE

TIERS = [
    'cli __main__',
    'api',
    'suites review',
    'engine',
    'methods recipes deploy',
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
    for path in set(PACKAGE.rglob('*.py')) - {PACKAGE / '__init__.py'}:
        own = path.relative_to(PACKAGE).parts[0].removesuffix('.py')
        others = set(imports_of(path)) - {own, '__version__'}
        if own == 'reporting':
            assert others <= {
                'evaluation',
                'tracking',
                'formats',
                'errors',
                'resources',
            }, path
            continue
        assert all(RANK.get(other, RANK['engine']) >= RANK[own] for other in others), path
        assert own != 'engine' or 'reporting' not in others, path
        assert own != 'engine' or '.recipes' not in path.read_text(), path


def test_the_engine_names_no_recipe_or_backbone():
    recipes = [path.stem for path in CONFIGS.glob('_base_/recipes/*.py')]
    configs = [path.stem for path in CONFIGS.glob('*_*.py')]
    backbones = 'efficientnet', 'dinov2', 'vgg', 'resnet', 'timmmodel', 'folder_{'
    quoted = rf"""['"]({'|'.join(recipes)})['"]"""
    names = re.compile('|'.join([quoted, *configs, *backbones]), re.IGNORECASE)
    found = [(path.name, names.search(path.read_text())) for path in PACKAGE.glob('engine/**/*.py')]
    assert len(found) > 30 and [(name, hit[0]) for name, hit in found if hit] == []


def levels_of_bases(path):
    named = re.search(r'^_base_ = (\[.*?\])', path.read_text(), re.MULTILINE | re.DOTALL)
    bases = ast.literal_eval(named[1]) if named else []
    return max((1 + levels_of_bases(path.parent / base) for base in bases), default=0)


@pytest.mark.parametrize('name', sorted(str(p.relative_to(CONFIGS)) for p in CONFIGS.rglob('*.py')))
def test_a_config_is_flat(name):
    assert levels_of_bases(CONFIGS / name) <= (0 if name.startswith('_base_') else 2)
    assert not any(
        isinstance(n, ast.For) for n in ast.walk(ast.parse((CONFIGS / name).read_text()))
    )
