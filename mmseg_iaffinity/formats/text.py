"""Text files in whatever encoding an editor or a spreadsheet saved them."""

import codecs
from pathlib import Path, PureWindowsPath

from ..errors import UserError
from .files import read_bytes
from .images import SUFFIXES

_MARKS = [
    (codecs.BOM_UTF32_LE, 'utf-32'),
    (codecs.BOM_UTF32_BE, 'utf-32'),
    (codecs.BOM_UTF16_LE, 'utf-16'),
    (codecs.BOM_UTF16_BE, 'utf-16'),
]


def decode(data: bytes) -> str | None:
    """The text, with plain newlines, or None if `data` is not in a Unicode encoding."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), 'utf-8')
    if encoding == 'utf-8' and 4 * data[:200].count(0) > len(data[:200]):  # UTF-16 without its mark
        encoding = 'utf-16-le' if data[1:200:2].count(0) > data[:200:2].count(0) else 'utf-16-be'
    try:
        return tidy(data.decode(encoding))
    except UnicodeError:
        return None


def tidy(text: str) -> str:
    text = text.translate(dict.fromkeys([0, 0x200B, 0xFEFF])).rstrip('\x1a')
    return text.replace('\r\n', '\n').replace('\r', '\n')


def read_ids(path: Path) -> list[str]:
    """The ids of a list with one id, or an image path and a mask path, on each line."""
    text = decode(read_bytes(path))
    if text is None:
        raise UserError(f'{path} is not Unicode text. Save it as UTF-8.')
    ids = []
    for line in map(str.strip, text.split('\n')):
        if line and not line.startswith('#'):
            # A Windows path splits at both kinds of slash.
            name = PureWindowsPath(line.replace(',', ' ').split()[0].strip('"\''))
            ids.append(name.stem if name.suffix.lower() in SUFFIXES else name.name)
    return ids
