"""Keeps each recipe that has changed reachable as it was.

An earlier form is a folder such as `configs/former/objects_v1`. In that form, a config inherits the
folder's `recipe.py` in place of today's recipe, and any other file there replaces the shipped
config of its name.
"""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mmengine.config import Config

from ..errors import UserError, say_once
from ..formats.files import read_json
from ..formats.settings import flatten
from ..resources import CONFIGS
from .form_names import forms_of, recipe_of
from .lite_settings import BACKBONE, LITE, needs_lite

Values = dict[str, Any]


class Form:
    """Called with a config file's path, it gives the file that stands for it in this form."""

    def __init__(self, name: str) -> None:
        self.name, self.recipe, self.is_used = name, name.rpartition('_v')[0], False

    def __call__(self, path: Path) -> Path:
        # The configs of a checkout, or a copy of them, have their own earlier forms.
        real, form = path.resolve(), f'former/{self.name}'
        found = [real.parent / form / real.name]
        if real.parts[-3:] == ('_base_', 'recipes', f'{self.recipe}.py'):
            found = [real.parents[2] / form / 'recipe.py', real.with_stem(self.name)]
        frozen = next(filter(Path.is_file, found), None)
        self.is_used |= bool(frozen)
        return frozen or path


def _stored_config(run: Path) -> Values:
    try:
        about = read_json(run / 'results.json')['provenance']
        return flatten(about['config']) | (
            {'recipe': recipe_of(about)} if 'recipe' in about['config'] else {}
        )
    except (UserError, KeyError, TypeError, AttributeError):
        return {}


def _made_with(stored: Values, former: Values, today: Values) -> bool:
    """For a run that names no recipe: it has the former components, and what set them apart."""
    former, today = flatten(former), flatten(today)
    shared = {key for key in stored.keys() & former.keys() if not key.startswith('pretrained.')}
    changed = {key for key in shared if former[key] != today.get(key)}
    types = {key for key in shared if key.endswith('.type')}
    predates = bool(changed) or 'recipe' not in stored
    return predates and all(stored[key] == former[key] for key in changed | types)


def _own_backbone(recipe: str) -> str | None:
    """The type of the backbone whose features today's `recipe` caches."""
    own = Config.fromfile(CONFIGS / f'_base_/recipes/{recipe}.py', import_custom_modules=False)
    return flatten(own.to_dict()).get(f'{BACKBONE}.type')


def _read_in(form: Form, read: Callable[[Form], Values]) -> Values | None:
    with contextlib.suppress(UserError):  # a config may refer to what only today's form has
        former = read(form)
        return former if form.is_used else None
    return None


def _for_lite(recipe: str, values: Values, read: Callable[[Form], Values]) -> Form | None:
    """The first form, if today's has another backbone and a setting needs the first's."""
    own, kind = _own_backbone(recipe), flatten(values).get(f'{BACKBONE}.type')
    form = Form(f'{recipe}_v1')
    if own in (None, LITE) or not kind or not (former := _read_in(form, read)):
        return None
    if kind != own:
        # The first forms give their backbone no arguments, so these are all the user's.
        values['features']['model']['backbone'] = former['features']['model']['backbone']
    if key := needs_lite(values, former):
        say_once(
            f"{key} cannot work with today's {recipe} recipe, so this run has "
            f'recipe={form.name}, from before its backbone changed.'
        )
    return form if key else None


def _check(recipe: str, wanted: Any) -> None:
    if not (forms := forms_of(recipe)):
        raise UserError("This config's recipe has only one form, so it has no setting `recipe`.")
    if wanted not in (recipe, *forms):
        names = ' or '.join([recipe, *forms])
        raise UserError(f'recipe must be {names} in this config, not {wanted}.')


def choose_form(
    written: Any, values: Values, read: Callable[[Form], Values], run: Path, insisted: bool
) -> Form | None:
    """The earlier form that a run is to have, if any.

    Args:
        written: The `recipe` of the config file.
        values: The settings in today's form. A backbone of the user's choice loses in them the
            arguments that it inherited from the recipe's own.
        read: Gives the settings in another form.
        run: The run folder.
        insisted: Whether an override names the recipe.
    """
    if not (wanted := values.get('recipe')):
        return None
    recipe = str(written).partition('_v')[0]
    _check(recipe, wanted)
    if wanted != recipe:
        read(form := Form(wanted))
        if not form.is_used and wanted != written:
            raise UserError(f'recipe={wanted} needs a config that inherits the shipped recipe.')
        return form
    stored = {} if insisted else _stored_config(run)
    named = stored.get('recipe')
    # A run that names no recipe is of its first form, if of any.
    made = Form(named if named in forms_of(recipe) else f'{recipe}_v1')
    former = _read_in(made, read) if stored and named in (None, made.name) else None
    if former and (named or _made_with(stored, former, values)):
        say_once(
            f'{run} was made with recipe={made.name}, so it goes on with that. To train '
            f"today's form beside it, add --cfg-options recipe={recipe}."
        )
        return made
    return _for_lite(recipe, values, read)
