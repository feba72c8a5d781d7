"""The names of the earlier forms of recipes, and which one made a result."""

import functools
from collections.abc import Mapping
from typing import Any

from ..resources import CONFIGS

UNNUMBERED = 2  # `fb41543` stated no number, and each recipe that it named was in its second form


@functools.cache
def forms_of(recipe: str) -> list[str]:
    names = sorted(path.name for path in CONFIGS.glob('former/*'))
    return [name for name in names if name.rpartition('_v')[0] == recipe]


def form_number(recipe: str | None) -> int | None:
    """The number that today's form of `recipe` will have among the earlier ones."""
    return len(forms) + 1 if recipe and (forms := forms_of(recipe)) else None


def recipe_of(provenance: Mapping[str, Any]) -> str | None:
    """The name that a result's recipe has today, which may be that of an earlier form."""
    config = provenance['config']
    if not (named := config.get('recipe')):
        # Cover had no name while it had one form.
        is_cover = (config.get('seeds') or {}).get('type') == 'CoverSeeds'
        return 'cover_v1' if is_cover and 'form' not in provenance else None
    form = f'{named}_v{provenance.get("form") or UNNUMBERED}'
    return form if form in forms_of(str(named)) else str(named)
