"""Finds the table in a CSV, JSON or workbook file: its header and its image column."""

import csv
import io
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...errors import UserError
from ..files import read_bytes
from ..images.reader import SUFFIXES
from ..names import header_key
from ..text import UNREADABLE, decode
from .workbooks import MOST_BYTES, Row, check_shape, json_rows, refuse_unsaved, workbook_rows

IMAGE_HEADER = re.compile(r'(image|img|file|photo|picture|f)?s?(name|path|id|file)?s?')
KNOWN_HEADER = re.compile(r'(tag|label|class|categor|split).*')
JSON_SUFFIXES = '.json', '.jsonl', '.ndjson'
MOST_CELL = 16_000_000  # characters; a mask in run-length code is far over csv's own limit
IsImage = Callable[[str], bool]
Reading = tuple[tuple, list[Row], int]  # how good it is, the rows and their image column
NOTHING: Reading = (0, 0, 0), [], 0


@dataclass
class Sheet:
    path: Path
    header: list[str] | None
    rows: list[Row]
    image_column: int
    page: str = ''  # of a workbook

    @property
    def names(self) -> list[str]:
        return [cells[self.image_column] for _, cells in self.rows]


def _split(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    usual = csv.field_size_limit(MOST_CELL)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    finally:
        csv.field_size_limit(usual)
    return [(line, cells) for line, cells in rows if any(cells)]


def _names_an_image(cell: str) -> bool:
    return bool(header_key(cell) and IMAGE_HEADER.fullmatch(header_key(cell)))


def _find_header(above: list[Row], column: int) -> Row | None:
    """Of the rows above the first known image, the one most like a header. Titles are thin."""

    def likeness(row: Row) -> tuple[int, int]:
        cells = row[1]
        known = sum(bool(KNOWN_HEADER.fullmatch(header_key(cell))) for cell in cells)
        return 2 * _names_an_image(cells[column]) + known, sum(map(bool, cells))

    def may_be(cells: list[str]) -> bool:
        wide = len(cells) > max(column, 1) or (len(cells) > column and _names_an_image(cells[0]))
        return wide and os.path.splitext(cells[column])[1].lower() not in SUFFIXES

    return max((row for row in above if may_be(row[1])), key=likeness, default=None)


def _best_column(path: Path, rows: list[Row], is_image: IsImage) -> Reading:
    """The column under which most cells name an image."""
    best, width = NOTHING, max((len(cells) for _, cells in rows[:50]), default=0)
    check_shape(path, len(rows), width)
    for column in range(width):
        found = [i for i, (_, c) in enumerate(rows) if len(c) > column and is_image(c[column])]
        header = _find_header(rows[: found[0]], column) if found else None
        # Row numbers and ids can pass for the names of numbered images.
        named = bool(header and _names_an_image(header[1][column]))
        surely = bool(found) and not rows[found[0]][1][column].replace('.', '').isdecimal()
        score = bool(found), named, len(found), surely, bool(header and header[1][column])
        best = max(best, (score, rows, column), key=lambda reading: reading[0])
    return best


def _best_reading(path: Path, text: str, is_image: IsImage) -> Reading:
    declared = re.match(r'\s*"?sep=(.)"?\n', text)  # Excel reads and some tools write this
    text = '\n' + text[declared.end() :] if declared else text
    best = NOTHING
    for separator in declared[1] if declared else [',', *(s for s in ';\t|，； ' if s in text)]:
        if separator == ' ' and not declared and any(len(cells) > 1 for _, cells in best[1]):
            break  # spaces are the last resort
        found = _best_column(path, _split(text, separator), is_image)
        best = max(best, found, key=lambda reading: reading[0])
    return best


def _sheet(path: Path, reading: Reading, is_image: IsImage, page: str) -> Sheet:
    _, rows, column = reading
    first = next(i for i, (_, c) in enumerate(rows) if len(c) > column and is_image(c[column]))
    header = _find_header(rows[:first], column)
    # A header that comes again is where two files were joined.
    rows = [row for row in rows if header is None or (row[0] > header[0] and row[1] != header[1])]
    width = max(len(cells) for _, cells in (*rows, *([header] if header else [])))
    check_shape(path, len(rows), width)
    rows = [(line, cells + [''] * (width - len(cells))) for line, cells in rows]
    return Sheet(path, header[1] if header else None, rows, column, page)


def read_sheets(path: Path, is_image: IsImage, encoding: str | None = None) -> list[Sheet]:
    """The tables in a file that name any image: one at most, but for a workbook."""
    data = read_bytes(path, MOST_BYTES)
    if data.startswith((b'PK\x03\x04', b'\xd0\xcf\x11\xe0')):
        if path.suffix.lower() not in ('.xlsx', '.xlsm'):
            raise UserError(f'{path} is a workbook. Save it as .xlsx or as "CSV UTF-8".')
        book = workbook_rows(path, data)
        pages = {name: _best_column(path, rows, is_image) for name, rows in book.items()}
        for name in [name for name, found in pages.items() if found[0][0]] or book:
            refuse_unsaved(path, name, book[name])
        return [_sheet(path, v, is_image, k) for k, v in pages.items() if v[0][0]]
    try:
        text = decode(data, encoding)
        is_json = path.suffix.lower() in JSON_SUFFIXES
        found = (
            _best_column(path, json_rows(path, text), is_image)
            if is_json
            else _best_reading(path, text, is_image)
        )
    except UserError:
        raise
    except LookupError:
        raise UserError(f'dataset.encoding: there is no encoding {encoding}.') from None
    except (csv.Error, ValueError) as error:
        raise UserError(f'{path} is not a CSV table ({error}).') from None
    if UNREADABLE in text and (found[0][0] or path.suffix.lower() in ('.csv', '.tsv')):
        raise UserError(
            f'{path} is not in the encoding {encoding or "UTF-8"}. Save it as "CSV UTF-8", or name '
            'its encoding, as in dataset.encoding=cp1252 (Western), cp1251 (Cyrillic) or gbk.'
        )
    return [_sheet(path, found, is_image, '')] if found[0][0] else []
