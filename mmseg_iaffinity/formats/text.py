"""Text files in whatever encoding an editor or a spreadsheet saved them."""

import json
import os
import re
import unicodedata
from collections.abc import Container
from pathlib import Path

from ..errors import UserError
from .files import read_bytes
from .images.reader import SUFFIXES

MOST_BYTES, LONGEST_LINE = 256_000_000, 1024
UNREADABLE = '\ufffd'


def decode(data: bytes, encoding: str | None = None) -> str:
    """Unicode text, unless another `encoding` is given, with U+FFFD for bytes that do not fit."""
    text = data.decode(encoding or json.detect_encoding(data), 'replace')
    text = text.translate(dict.fromkeys([0, 0x200B, 0xFEFF])).rstrip('\x1a')
    return text.replace('\r\n', '\n').replace('\r', '\n')


def read_text(path: Path, most: int = MOST_BYTES) -> str:
    if UNREADABLE in (text := decode(read_bytes(path, most))):
        raise UserError(f'{path} is not Unicode text. Save it as UTF-8.')
    return text


def _id(text: str) -> str:
    name = text.strip('"\'').replace('\\', '/').rstrip('/').rpartition('/')[2]
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in SUFFIXES else name


def read_ids(path: Path, known: Container[str] = ()) -> list[str]:
    """The ids of a list with one id, or an image path and a mask path, on each line.

    An id may hold spaces or commas if it is among the `known` ones.
    """
    ids = []
    for line in map(str.strip, read_text(path).split('\n')):
        ends = [word.end() for word in re.finditer(r'[^\s,]+', line[:LONGEST_LINE])]
        if ends and not line.startswith('#'):
            longer = (_id(line[:end]) for end in reversed(ends[1:]))
            first = _id(line[: ends[0]].lstrip(', '))
            is_path = os.path.splitext(line[: ends[0]])[1].lower().strip('"\'') in SUFFIXES
            ids.append(
                first if is_path else next((name for name in longer if name in known), first)
            )
    return ids


def as_unicode(name: str) -> str:
    """A file's name with its stray bytes spelled out, since strict parsers refuse them."""
    return name.encode(errors='surrogateescape').decode(errors='backslashreplace')


def one_line(text: str) -> str:
    """One line, without control characters."""
    return ''.join(' ' if unicodedata.category(c) in ('Cc', 'Cs', 'Zl', 'Zp') else c for c in text)


def spreadsheet_cell(text: str) -> str:
    """A leading quote stops a spreadsheet from running a cell as a formula."""
    number = re.fullmatch(r'[+-]?[\d.]*', text)
    formula = text.lstrip().startswith(('=', '+', '-', '@')) and not number
    return f"'{one_line(text)}" if formula else one_line(text)
