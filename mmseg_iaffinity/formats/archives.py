"""Zip files as Finder, Explorer and others make them."""

import contextlib
import lzma
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

from ..errors import UserError

MOST_UNPACKED, MOST_FILES = 4_000_000_000, 200_000
DAMAGE = zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError, EOFError, ValueError, OSError
UTF8_FLAG = 0x800
# Explorer writes names in the machine's own code page, and Finder in UTF-8, and neither says so.
CODE_PAGES = 'utf-8', 'cp437', 'cp850', 'cp852', 'cp866', 'cp932', 'gbk', 'cp949', 'cp950'


def _names(members: list[zipfile.ZipInfo], is_known: Callable[[str], bool]) -> list[str]:
    readings = []
    for page in CODE_PAGES:
        with contextlib.suppress(UnicodeError):
            names = (
                m.filename
                if m.flag_bits & UTF8_FLAG
                else m.orig_filename.encode('cp437').decode(page)
                for m in members
            )
            readings.append([name.replace('\\', '/') for name in names])
    return max(readings, key=lambda names: sum(is_known(n) for n in names if not n.isascii()))


@contextlib.contextmanager
def _reading(shown: object) -> Iterator[None]:
    try:
        yield
    except UserError:
        raise
    except DAMAGE as error:
        reason = getattr(error, 'strerror', None) or error
        raise UserError(f'{shown} is not a readable zip file ({reason}). Make it again.') from None


def _sizes(file: Path | IO[bytes], depth: int) -> Iterator[int]:
    """Of each member, and of those in any zip files among them, down to `depth`."""
    with zipfile.ZipFile(file) as archive:
        yield from (member.file_size for member in archive.infolist())
        for member in archive.infolist() if depth > 1 else ():
            if member.filename.lower().endswith('.zip'):
                with contextlib.suppress(*DAMAGE), archive.open(member) as inner:  # said later
                    yield from _sizes(inner, depth - 1)


def check_unpacked(paths: Iterable[Path], depth: int = 1) -> None:
    """Hold zip files to the limits, all together and before anything is written."""
    size = count = 0
    for path in paths:
        with _reading(path):
            for member in _sizes(path, depth):
                size, count = size + member, count + 1
                if size > MOST_UNPACKED or count > MOST_FILES:
                    raise UserError(
                        f'With {path}, the zip files unpack to over 4 GB or {MOST_FILES:,} files. '
                        'Unpack them, and give the folder.'
                    )


def unpack(path: Path, folder: Path, is_known: Callable[[str], bool], shown: object) -> None:
    """Into `folder`, which no name can leave.

    Args:
        is_known: Whether a name is one that is expected. It decides among code pages.
        shown: What messages call the file.
    """
    with _reading(shown), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        for member, name in zip(members, _names(members, is_known)):
            parts = [p.replace(':', '_') for p in name.split('/') if p not in ('', '.', '..')]
            if parts and not name.endswith('/'):
                (target := folder.joinpath(*parts)).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as source, target.open('xb') as file:
                    shutil.copyfileobj(source, file)
