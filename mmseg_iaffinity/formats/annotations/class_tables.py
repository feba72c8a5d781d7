"""The files in which labelling tools say what the values or colours of their masks mean."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from ...errors import UserError
from ..masks import MAX_CLASSES, UNKNOWN
from ..names import header_key, is_ignored, is_no_class
from ..sheets.cell_values import whole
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
    """What stands above the header is a title. The two columns may come in either order."""
    start = next((n for n, line in enumerate(lines) if 'pixelvalue' in header_key(line)), 0)
    reader = csv.reader(lines[start:], delimiter=max(',;\t', key=lines[start].count))
    rows = [[cell.strip() for cell in row] for row in reader if any(row)]
    header = list(map(header_key, rows[0]))
    at = header.index('pixelvalue') if 'pixelvalue' in header else 0
    named = header.index('class') if 'class' in header else int(not at)
    table = ClassTable(path, {})
    for row in rows['pixelvalue' in header :]:
        value, name = (whole(row[at]), row[named]) if len(row) > max(at, named) else ('', '')
        if not (name and value.isdecimal() and int(value) <= UNKNOWN):
            raise ValueError(f'{",".join(row)[:60]!r} is not a pixel value and a class')
        if table.names.setdefault(int(value), name) != name:
            raise ValueError(f'{value} is both {table.names[int(value)]} and {name}')
    table.names.setdefault(0, 'background')
    return table


def _coloured(path: Path, lines: list[str], pattern: str) -> ClassTable:
    colours: dict[Colour, int] = {}
    table = ClassTable(path, {}, colours)
    for value, line in enumerate(lines):
        if not (found := re.fullmatch(pattern, line)):
            raise ValueError(f'{line[:60]!r} is not a class and its colour')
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
            raise ValueError(f'it has {len(lines)} lines')
        if name == '_classes.csv':
            return _numbered(path, lines)
        if name in _COLOURED:
            return _coloured(path, lines, _COLOURED[name])
    except UserError:
        raise
    except (ValueError, IndexError, csv.Error) as error:
        raise UserError(f'{path} is not a table of classes: {error}. Mend or remove it.') from None
    lines = lines[lines[0].startswith('_') and is_ignored(lines[0]) :]  # LabelMe gives that one -1
    starts_at_0 = bool(lines) and is_no_class(lines[0])
    return ClassTable(path, dict(enumerate(['background'] * (not starts_at_0) + lines)))
