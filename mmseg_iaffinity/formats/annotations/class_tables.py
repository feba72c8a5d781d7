"""The files in which labelling tools say what the values or colours of their masks mean."""

import csv
import re
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path

from ...errors import UserError
from ..masks import MAX_CLASSES, UNKNOWN
from ..names import class_key, header_key, is_ignored, is_no_class
from ..sheets.cell_values import whole
from ..text import read_text

MOST_BYTES = 1_000_000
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


def _is_comment(line: str, classes: Container[str]) -> bool:
    names = line, line.partition(':')[0]
    return line.startswith('#') and not any(class_key(name) in classes for name in names)


def read_class_table(path: Path, classes: Container[str] = ()) -> ClassTable:
    """`path` has one of the names in `TABLE_FILES`.

    Args:
        classes: The keys of names that are classes, even if they look like a comment or like none.
    """
    name, lines = path.name.lower(), map(str.strip, read_text(path, MOST_BYTES).split('\n'))
    kept = [line for line in lines if line and not _is_comment(line, classes)]
    try:
        if name == '_classes.csv':
            table = _numbered(path, kept)
        elif name in _COLOURED:
            table = _coloured(path, kept, _COLOURED[name])
        else:
            kept = kept[kept[0].startswith('_') and is_ignored(kept[0]) :]  # LabelMe gives it -1
            starts_at_0 = is_no_class(kept[0]) and class_key(kept[0]) not in classes
            table = ClassTable(path, dict(enumerate(['background'] * (not starts_at_0) + kept)))
        if len(table.names) > MAX_CLASSES + is_no_class(table.names.get(UNKNOWN, '')):
            raise ValueError(f'it has over {MAX_CLASSES - 1} classes')
        return table
    except UserError:
        raise
    except (ValueError, IndexError, csv.Error) as error:
        reason = error if kept else 'it is empty'
        raise UserError(f'{path} is not a table of classes: {reason}. Mend or remove it.') from None
