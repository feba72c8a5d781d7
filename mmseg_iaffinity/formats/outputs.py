"""Files in people's own folders. A command replaces only what it wrote, and nobody has edited.

A picture ends with a seal, which holds a hash of the rest, so a folder of masks has no other file.
Other files are on a hidden list in their folder, with a line of JSON for each: the `format`, the
command that it is `by`, its `name` and its `hash`. Lines are only added, and before their file is
in place, so neither a kill nor a second process can make a file of ours look foreign.
"""

import contextlib
import functools
import json
import re
import struct
import threading
import zlib
from collections.abc import Iterable
from pathlib import Path

from ..errors import UserError
from .files import atomic, digest, file_digest, publish

LEDGER, LEDGER_FORMAT = '.iaffinity-outputs', 1
PICTURES = '.png', '.jpg', '.tif'
SEAL = re.compile(rb'mmseg_iaffinity\x00v1 ([\w -]+) ([0-9a-f]{16})')  # in its format 1
PNG_END = 12  # bytes, which must stay last
_LOCK = threading.Lock()


def _sealed(data: bytes, by: str) -> bytes:
    """In a PNG it is a chunk of text. Readers of JPEG and TIFF ignore what follows the picture."""
    seal = f'mmseg_iaffinity\x00v1 {by} {digest(data)}'.encode()
    if not data.startswith(b'\x89PNG'):
        return data + seal
    chunk = (
        struct.pack('>I', len(seal))
        + b'tEXt'
        + seal
        + struct.pack('>I', zlib.crc32(b'tEXt' + seal))
    )
    return data[:-PNG_END] + chunk + data[-PNG_END:]


def _sealed_by(path: Path) -> str | None:
    """The command that wrote a picture, if it has not changed since."""
    with path.open('rb') as file:
        start = file.seek(max(0, path.stat().st_size - 200))
        if not (seal := SEAL.search(file.read())):
            return None
    data, by, at = path.read_bytes(), seal[1].decode(), start + seal.start()
    bare = data[: at - 8] + data[-PNG_END:] if data.startswith(b'\x89PNG') else data[:at]
    return by if _sealed(bare, by) == data else None


def _entries(folder: Path) -> dict[str, set[tuple[str, str]]]:
    """Each `by` and `hash` that a name in `folder` has had."""
    found: dict[str, set[tuple[str, str]]] = {}
    path = folder / LEDGER
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):  # cut short
            entry = json.loads(line)
            found.setdefault(entry['name'], set()).add((entry['by'], entry['hash']))
    return found


class Outputs:
    """The files that the command `by` writes. With None, it tells of those of any command.

    Args:
        remedy: Ends the message that refuses to replace a file.
    """

    def __init__(self, by: str | None = None, remedy: str = 'Move it, or write elsewhere.') -> None:
        self.by, self.remedy, self._in = by, remedy, functools.cache(_entries)

    def hashes(self, path: Path) -> set[str]:
        with _LOCK:
            known = self._in(path.parent).get(path.name, ())
            return {hash for by, hash in known if self.by in (None, by)}

    def is_ours(self, path: Path) -> bool:
        hashes, is_picture = self.hashes(path), path.suffix in PICTURES
        if not ((hashes or is_picture) and path.is_file()):
            return False
        if is_picture and (by := _sealed_by(path)):
            return self.by in (None, by)
        return bool(hashes) and file_digest(path) in hashes

    def check(self, paths: Iterable[Path | None]) -> None:
        """Refuse if writing any of `paths` would lose something."""
        taken = [p for p in paths if p and (p.exists() or p.is_symlink()) and not self.is_ours(p)]
        if taken:
            why = 'is not from this command, or has been edited'
            others = f' The same goes for {len(taken) - 1:,} more.' * (len(taken) > 1)
            raise UserError(f'{taken[0]} {why}, so it is not replaced. {self.remedy}{others}')

    def record(self, path: Path, hash: str) -> None:
        if hash not in self.hashes(path):
            entry = dict(format=LEDGER_FORMAT, by=self.by, name=path.name, hash=hash)
            path.parent.mkdir(parents=True, exist_ok=True)
            with _LOCK, (path.parent / LEDGER).open('a') as file:
                file.write(f'\n{json.dumps(entry)}')
                self._in(path.parent).setdefault(path.name, set()).add((str(self.by), hash))

    def write(self, path: Path, content: bytes | str) -> None:
        data = content.encode(errors='backslashreplace') if isinstance(content, str) else content
        self.check([path])
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix in PICTURES:
            data = _sealed(data, str(self.by))
        else:
            self.record(path, digest(data))
        with atomic(path) as file:
            file.write(data)

    def write_all(self, contents: dict[Path, bytes | str]) -> None:
        """Write all of them or, if one is taken, none."""
        self.check(contents)
        for path, content in contents.items():
            self.write(path, content)

    def link_all(self, sources: dict[Path, Path]) -> None:
        """As `write_all`, from a file for each."""
        self.check(sources)
        for path, source in sources.items():
            self.record(path, file_digest(source))
        for path, source in sources.items():
            publish(source, path)
