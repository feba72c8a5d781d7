"""A table, and how it is written. Every cell stays text in every format."""

import csv
import html
import io
import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..evaluation.intervals import Difference
from ..formats.files import digest
from ..formats.text import one_line, spreadsheet_cell

NOT_RUN = 'not run'


class Score(str):
    """The text of a cell, with the values behind it by random seed."""

    by_seed: Mapping[int | None, float]


def spread_cell(values: Mapping[Any, float], digits: int = 1, spread: bool = True) -> str:
    """The mean and, with several random seeds, their standard deviation."""
    if not values:
        return NOT_RUN
    text = f'{statistics.fmean(values.values()):.{digits}f}'
    if spread and len(values) > 1:
        text += f' ± {statistics.stdev(values.values()):.{digits}f}'
    (cell := Score(text)).by_seed = values
    return cell


def difference_cell(found: Difference | None, digits: int = 1) -> str:
    if found is None:
        return NOT_RUN
    return f'{found.mean:+.{digits}f} ({found.low:+.{digits}f} to {found.high:+.{digits}f})'


def _markdown(text: str) -> str:
    text = html.escape(one_line(text), quote=False)
    return re.sub(
        r'([\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])|(?<=:)/(?=/)|(?<=www)\.)', r'\\\1', text
    )


def file_names(titles: Mapping[Any, str]) -> dict[Any, str]:
    """A different plain name for each of `titles`."""
    names: dict[Any, str] = {}
    for key, title in titles.items():
        name = '_'.join(re.findall('[a-z0-9]+', title.lower()))[:48]
        names[key] = name + f'_{digest(key)[:6]}' * (name in names.values())
    return names


@dataclass
class Table:
    name: str  # of its files
    title: str
    columns: list[str]
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # For LaTeX: the columns whose best is bold, among the rows that agree in the column `within`.
    ranked: Sequence[str] = ()
    within: str = ''
    aside: Sequence[str] = ()  # the columns that only the CSV has
    picture: str = ''  # the file that follows it

    def shown(self) -> 'Table':
        kept = [number for number, name in enumerate(self.columns) if name not in self.aside]
        columns, *rows = ([row[number] for number in kept] for row in (self.columns, *self.rows))
        return replace(self, columns=columns, rows=rows)

    def markdown(self) -> str:
        shown = self.shown()
        lines = [
            '| ' + ' | '.join(map(_markdown, row)) + ' |' for row in (shown.columns, *shown.rows)
        ]
        lines.insert(1, '|' + '---|' * len(shown.columns))
        parts = f'## {_markdown(self.title)}', '\n'.join(lines), *map(_markdown, self.notes)
        picture = [f'![The score at each step]({self.picture})'] * bool(self.picture)
        return '\n\n'.join([*parts, *picture]) + '\n'

    def csv(self) -> str:
        out = io.StringIO()
        out.write('\ufeff')  # without it, Excel misreads the plus-minus sign
        csv.writer(out).writerows(map(spreadsheet_cell, row) for row in (self.columns, *self.rows))
        return out.getvalue()
