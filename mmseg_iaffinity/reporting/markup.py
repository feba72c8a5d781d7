"""Fills the templates of the pages, which escape every value."""

from typing import Any

import jinja2

from ..formats.images.overlays import css_colour, data_url
from ..formats.text import one_line
from ..tracking.console import score_cell

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__), autoescape=True, trim_blocks=True, lstrip_blocks=True
)
_TEMPLATES.filters |= dict(css_colour=css_colour, data_url=data_url, one_line=one_line)
_TEMPLATES.filters |= dict(score=score_cell, thousands='{:,}'.format)


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values).lstrip() + '\n'
