"""Finds the table in a CSV file: its encoding, separator, header and image column."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..errors import UserError
from .files import read_bytes
from .images import SUFFIXES
from .text import decode, tidy

CODE_PAGES = 'cp1252', 'mac_roman', 'cp1250', 'cp1251', 'cp850', 'cp932', 'gbk', 'cp949'
IMAGE_HEADER = re.compile(r'(image|img|file|photo|picture|f)?s?(name|path|id|file)?s?')
KNOWN_HEADER = re.compile(r'(tag|label|class|categor|split).*')
Row = tuple[int, list[str]]  # with its line number


def clean(text: str) -> str:
    """Text as people mean it: without case, stray spaces or two ways to write a letter."""
    return ' '.join(unicodedata.normalize('NFKC', text).casefold().split())


def header_key(text: str) -> str:
    return re.sub(r'[\W_]', '', clean(text))


@dataclass
class Sheet:
    path: Path
    header: list[str] | None
    rows: list[Row]
    image_column: int
    guessed_encoding: str | None


def _split(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    return [(line, cells) for line, cells in rows if any(cells)]


def _names_an_image(cell: str) -> bool:
    return bool(header_key(cell) and IMAGE_HEADER.fullmatch(header_key(cell)))


def _find_header(above: list[Row], column: int) -> Row | None:
    """Of the rows above the first known image, the one most like a header. Titles are thin."""

    def likeness(row: Row) -> tuple[int, int]:
        cells = row[1]
        known = sum(bool(KNOWN_HEADER.fullmatch(header_key(cell))) for cell in cells)
        return 2 * _names_an_image(cells[column]) + known, sum(map(bool, cells))

    wide = [row for row in above if len(row[1]) > max(column, 1)]
    return max(
        (r for r in wide if Path(r[1][column]).suffix.lower() not in SUFFIXES),
        key=likeness,
        default=None,
    )


def _best_reading(text: str, is_image: Callable[[str], bool]) -> tuple[tuple, list[Row], int]:
    """The rows and image column under which most cells name an image."""
    declared = re.match(r'\s*"?sep=(.)"?\n', text)  # Excel reads and some tools write this
    text = '\n' + text[declared.end() :] if declared else text
    best: tuple[tuple, list[Row], int] = (0, 0, 0), [], 0
    for separator in declared[1] if declared else ',;\t|':
        rows = _split(text, separator)
        for column in range(max((len(cells) for _, cells in rows[:50]), default=0)):
            found = [i for i, (_, c) in enumerate(rows) if len(c) > column and is_image(c[column])]
            header = _find_header(rows[: found[0]], column) if found else None
            # pandas' row numbers can pass for the names of numbered images.
            named = bool(header and _names_an_image(header[1][column]))
            score = bool(found), named, len(found), bool(header and header[1][column])
            best = max(best, (score, rows, column), key=lambda reading: reading[0])
    return best


def read_sheet(path: Path, is_image: Callable[[str], bool], encoding: str | None = None) -> Sheet:
    data = read_bytes(path)
    if data.startswith((b'PK\x03\x04', b'\xd0\xcf\x11\xe0')):
        raise UserError(f'{path} is a workbook. Save it as "CSV UTF-8".')
    texts: dict[str | None, str] = {}
    if not encoding and (text := decode(data)) is not None:
        texts[None] = text
    for name in () if texts else [encoding] if encoding else CODE_PAGES:
        try:
            texts[name] = tidy(data.decode(name))
        except (UnicodeError, LookupError):
            continue
    if not texts:
        raise UserError(f'{path} is not in the encoding {encoding}. Save it as "CSV UTF-8".')
    try:
        # File names that match the folder's are the evidence for a code page.
        readings = {name: _best_reading(text, is_image) for name, text in texts.items()}
    except csv.Error as error:
        raise UserError(f'{path} is not a CSV table ({error}).') from None
    guess = max(readings, key=lambda name: readings[name][0])
    score, rows, column = readings[guess]
    if not score[0]:
        raise UserError(f'No column of {path} names a file in the images folder.')
    first = next(i for i, (_, c) in enumerate(rows) if len(c) > column and is_image(c[column]))
    header = _find_header(rows[:first], column)
    # A header that comes again is where two files were joined.
    rows = [row for row in rows if header is None or (row[0] > header[0] and row[1] != header[1])]
    width = max(len(cells) for _, cells in (*rows, *([header] if header else [])))
    rows = [(line, cells + [''] * (width - len(cells))) for line, cells in rows]
    return Sheet(path, header[1] if header else None, rows, column, None if encoding else guess)
