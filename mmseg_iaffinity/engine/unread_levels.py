"""Which of the encoder's maps a chain never reads, and so need not be cached."""

from collections.abc import Sequence

from ..formats.settings import leaves
from ..formats.stored.results import SOURCE
from .context import Context
from .stage import BaseStage
from .stages.training import Train


def _named(settings: object) -> set[int]:
    indices = (value for key, value, _ in leaves(settings) if 'in_index' in key.split('.'))
    return {index for index in indices if type(index) is int and index >= 0}


def unread_levels(context: Context, chain: Sequence[BaseStage]) -> frozenset[int]:
    """Our components name their levels in `in_index`. A plugin may read any, and so may a network
    that names none, or another run of a sweep."""
    levels, settings = context.networks.cached_levels, [s.recipe['settings'] for s in chain]
    plugins = any(key.endswith(SOURCE) for key, *_ in leaves([settings, context.rules.in_use()]))
    silent = any(isinstance(s, Train) and not _named(s.recipe['settings']) for s in chain)
    if not levels or silent or context.in_sweep or plugins:
        return frozenset()
    return frozenset(levels.maps) - _named(settings)
