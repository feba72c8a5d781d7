"""Whole-or-nothing writes, JSON, and folders as operating systems leave them."""

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from ..errors import UserError

_STRAY = {'__macosx', 'thumbs.db', 'ehthumbs.db', 'desktop.ini', '@eadir', '$recycle.bin', 'icon\r'}
_STRAY |= {'lost+found', 'system volume information'}


def is_stray(name: str) -> bool:
    return name.startswith(('.', '~$')) or name.lower() in _STRAY


def entries(folder: Path) -> list[Path]:
    """What a folder holds, sorted, less the stray files."""
    return [folder / name for name in sorted(os.listdir(folder)) if not is_stray(name)]


def walk(
    folder: Path,
    _above: frozenset[Path] = frozenset(),
    *,
    skip: Callable[[Path], bool] = lambda path: False,
) -> Iterator[Path]:
    """Every file below `folder`, less the stray ones. Links are followed, but not in circles."""
    if (real := folder.resolve()) in _above:
        return
    with os.scandir(folder) as listed:
        found = sorted((entry.name, entry.is_dir()) for entry in listed if not is_stray(entry.name))
    for name, is_folder in found:
        if not skip(path := folder / name):
            yield from walk(path, _above | {real}, skip=skip) if is_folder else [path]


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


@contextlib.contextmanager
def filled_at_once(folder: Path) -> Iterator[Path]:
    """Gives a hidden folder inside `folder`, whose contents move up only when all are written."""
    shutil.rmtree(draft := folder / '.unfinished', ignore_errors=True)
    draft.mkdir(parents=True)
    try:
        yield draft
        for path in entries(draft):
            path.rename(folder / path.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors='backslashreplace'))


def json_text(value: Any) -> str:
    return json.dumps(value, indent=1, allow_nan=False) + '\n'


def write_json(path: Path, value: Any) -> None:
    write_text(path, json_text(value))


def link_or_copy(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def publish(source: Path, target: Path) -> None:
    """Make `target` the same file as `source`, in one step."""
    draft = target.with_name(f'.{target.name}.tmp')
    draft.unlink(missing_ok=True)
    link_or_copy(source, draft)
    draft.replace(target)
    draft.unlink(missing_ok=True)  # renaming does nothing if both are already one file


def read_bytes(path: Path, most: int | None = None) -> bytes:
    try:
        if most and path.stat().st_size > most:
            raise UserError(f'{path} is over the limit of {most:,} bytes for a file of its kind.')
        return path.read_bytes()
    except OSError as error:
        raise UserError(f'{path} cannot be read: {error.strerror}.') from None


def head_of(path: Path, count: int) -> bytes:
    try:
        with path.open('rb') as file:
            return file.read(count)
    except OSError as error:
        raise UserError(f'{path} cannot be read: {error.strerror}.') from None


def read_json(path: Path, most: int | None = None) -> Any:
    data = read_bytes(path, most)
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


def file_digest(path: Path) -> str:
    """The `digest` of a file's bytes, which need not fit in memory."""
    found = hashlib.sha256()
    with path.open('rb') as file:
        while part := file.read(1 << 20):
            found.update(part)
    return found.hexdigest()[:16]


def digest(value: Any) -> str:
    """A short hash of bytes, or of anything that JSON can hold."""
    data = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:16]
