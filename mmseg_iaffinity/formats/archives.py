"""Zip files as Finder, Explorer and others make them."""

import contextlib
import lzma
import shutil
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from ..errors import UserError

MOST_UNPACKED = 4_000_000_000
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


def unpack(path: Path, folder: Path, is_known: Callable[[str], bool], shown: object) -> None:
    """Into `folder`, which no name can leave.

    Args:
        is_known: Whether a name is one that is expected. It decides among code pages.
        shown: What messages call the file.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if sum(member.file_size for member in members) > MOST_UNPACKED:
                raise UserError(f'{shown} unpacks to over 4 GB. Unpack it, and give the folder.')
            for member, name in zip(members, _names(members, is_known)):
                parts = [p.replace(':', '_') for p in name.split('/') if p not in ('', '.', '..')]
                if parts and not name.endswith('/'):
                    (target := folder.joinpath(*parts)).parent.mkdir(parents=True, exist_ok=True)
                    with archive.open(member) as source, target.open('xb') as file:
                        shutil.copyfileobj(source, file)
    except UserError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        RuntimeError,
        EOFError,
        ValueError,
        OSError,
    ) as error:
        reason = getattr(error, 'strerror', None) or error
        raise UserError(f'{shown} is not a readable zip file ({reason}). Make it again.') from None
