"""The files in which labelling tools say what the values or colours of their masks mean."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from ...errors import UserError
from ..masks import MAX_CLASSES, UNKNOWN
from ..names import header_key, is_ignored, is_no_class
from ..text import read_text

Colour = tuple[int, ...]
_COLOURED = {
    'labelmap.txt': r'(?P<name>.+?):(?P<rgb>\d+\s*,\s*\d+\s*,\s*\d+)(:.*)?',  # CVAT's
    'label_colors.txt': r'(?P<rgb>\d+\s+\d+\s+\d+)\s+(?P<name>.+)',  # CamVid's
}
# Roboflow's, LabelMe's two, and ours.
TABLE_FILES = *_COLOURED, '_classes.csv', 'label_names.txt', 'class_names.txt', 'classes.txt'


@dataclass
class ClassTable:
    """The name of each value in a mask and, if the file gives colours, the value of each."""

    path: Path
    names: dict[int, str]
    colours: dict[Colour, int] | None = None


def _numbered(path: Path, lines: list[str]) -> ClassTable:
    dialect = max(',;\t', key=lines[0].count)
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=dialect)]
    rows = rows[header_key(rows[0][0]) == 'pixelvalue' :]
    names = {int(row[0]): row[1] for row in rows if any(row)}
    if not all(0 <= value <= UNKNOWN for value in names):
        raise ValueError
    return ClassTable(path, {0: 'background'} | names)


def _coloured(path: Path, lines: list[str], pattern: str) -> ClassTable:
    colours: dict[Colour, int] = {}
    table = ClassTable(path, {}, colours)
    for value, line in enumerate(lines):
        if not (found := re.fullmatch(pattern, line)):
            raise ValueError
        table.names[value] = found['name'].strip()
        first = colours.setdefault(tuple(map(int, re.findall(r'\d+', found['rgb']))), value)
        if first != value:
            raise UserError(f'{path} gives {table.names[first]} and {found["name"]} one colour.')
    return table


def read_class_table(path: Path) -> ClassTable:
    """`path` has one of the names in `TABLE_FILES`."""
    lines = [line.strip() for line in read_text(path).split('\n')]
    lines, name = [line for line in lines if line and not line.startswith('#')], path.name.lower()
    try:
        if not 0 < len(lines) <= MAX_CLASSES:
            raise ValueError
        if name == '_classes.csv':
            return _numbered(path, lines)
        if name in _COLOURED:
            return _coloured(path, lines, _COLOURED[name])
    except UserError:
        raise
    except (ValueError, IndexError, csv.Error):
        raise UserError(
            f'{path} is not a table of the classes in masks. Mend or remove it.'
        ) from None
    lines = lines[lines[0].startswith('_') and is_ignored(lines[0]) :]  # LabelMe gives that one -1
    starts_at_0 = bool(lines) and is_no_class(lines[0])
    return ClassTable(path, dict(enumerate(['background'] * (not starts_at_0) + lines)))
