"""Whole-or-nothing writes, JSON, and folders as operating systems leave them."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..errors import UserError

_STRAY = {'__macosx', 'thumbs.db', 'ehthumbs.db', 'desktop.ini', '@eadir', '$recycle.bin', 'icon\r'}


def is_stray(name: str) -> bool:
    return name.startswith(('.', '~$')) or name.lower() in _STRAY


def entries(folder: Path) -> list[Path]:
    """What a folder holds, sorted, less the stray files."""
    return [folder / name for name in sorted(os.listdir(folder)) if not is_stray(name)]


def walk(folder: Path, _above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Every file below `folder`, less the stray ones. Links are followed, but not in circles."""
    if (real := folder.resolve()) not in _above:
        for entry in entries(folder):
            yield from walk(entry, _above | {real}) if entry.is_dir() else [entry]


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is whole and on the disk."""
    temporary = path.with_name(f'.{digest(path.name)}.{os.getpid()}.tmp')
    try:
        with temporary.open('wb') as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors='backslashreplace'))


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=1, allow_nan=False) + '\n')


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise UserError(f'{path} cannot be read: {error.strerror}.') from None


def read_json(path: Path) -> Any:
    data = read_bytes(path)
    try:
        return json.loads(data)  # from bytes, it detects UTF-16 and byte-order marks
    except (ValueError, RecursionError) as error:
        raise UserError(f'{path} is not valid JSON ({error}).') from None


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    """Read one of our JSON files, refusing a format that this version does not know."""
    found = read_json(path)
    if not isinstance(found, dict) or not isinstance(found.get('format'), int):
        raise UserError(f'{path} has no format number, so it is damaged or is not ours.')
    if found['format'] > newest:
        raise UserError(f'{path} has format {found["format"]}. Upgrade mmseg_iaffinity to read it.')
    return found


def digest(value: Any) -> str:
    """A short hash of bytes, or of anything that JSON can hold."""
    data = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:16]
