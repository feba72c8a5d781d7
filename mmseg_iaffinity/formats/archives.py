"""Zip files as Finder, Explorer and others make them."""

import contextlib
import lzma
import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from ..errors import UserError

MOST_UNPACKED, MOST_FILES = 4_000_000_000, 200_000
DAMAGE = zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError, EOFError, ValueError, OSError
UTF8_FLAG = 0x800


def _name(member: zipfile.ZipInfo) -> str:
    """Finder writes UTF-8 without the flag for it. Any other code page raises a ValueError."""
    is_flagged = member.flag_bits & UTF8_FLAG
    name = member.filename if is_flagged else member.orig_filename.encode('cp437').decode()
    return name.replace('\\', '/')


@contextlib.contextmanager
def _reading(shown: object) -> Iterator[None]:
    try:
        yield
    except UserError:
        raise
    except UnicodeError:
        raise UserError(
            f'The names in {shown} are not UTF-8. Unpack it, and give the folder.'
        ) from None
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


def unpack(path: Path, folder: Path, shown: object) -> None:
    """Into `folder`, which no name can leave. Messages call the file `shown`."""
    with _reading(shown), zipfile.ZipFile(path) as archive:
        for member, name in [(member, _name(member)) for member in archive.infolist()]:
            parts = [p.replace(':', '_') for p in name.split('/') if p not in ('', '.', '..')]
            if parts and not name.endswith('/'):
                (target := folder.joinpath(*parts)).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as source, target.open('xb') as file:
                    shutil.copyfileobj(source, file)
