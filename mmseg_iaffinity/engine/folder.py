"""The run folder."""

import contextlib
import errno
import shutil
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from ..errors import UserError
from ..formats.files import entries, read_versioned, write_json

RUN_FORMAT = 1


def remove_stage(folder: Path) -> None:
    """It is renamed first, as a stage that was half deleted would pass for a finished one."""
    shutil.rmtree(doomed := folder.with_name(f'.{folder.name}.deleted'), ignore_errors=True)
    shutil.rmtree(folder.rename(doomed))


@contextlib.contextmanager
def exclusive(
    folder: Path,
    name: str = '.lock',
    wait: bool = False,
    remedy: str = 'Wait for it, or give another --work-dir.',
) -> Iterator[None]:
    """Hold the lock `name` in `folder` against other processes, until this one lets go or dies."""
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(folder / name, timeout=-1 if wait else 0))
        except filelock.Timeout:
            raise UserError(f'Another process is using {folder}. {remedy}') from None
        except OSError as error:
            if error.errno != errno.ENOLCK:  # some cluster file systems have no locks
                raise UserError(f'{folder} cannot be written to: {error.strerror}.') from None
        yield


def check_ours(folder: Path, marker: str, what: str) -> None:
    """Refuse a folder that holds something other than what `marker` marks."""
    if (
        folder.exists()
        and not (folder / marker).is_file()
        and (folder.is_file() or entries(folder))
    ):
        raise UserError(f'{folder} is not empty and is not a {what}. Give another --work-dir.')


class RunFolder:
    """Nothing in it depends on where it is, so it can be moved or copied."""

    def __init__(self, path: Path) -> None:
        check_ours(path, 'run.json', 'run')
        self.path, self.stages = path, path / 'stages'
        self._lock = threading.Lock()
        self._read()

    def _read(self) -> None:
        self.state: dict[str, Any] = {'format': RUN_FORMAT, 'id': uuid.uuid4().hex}
        if (self.path / 'run.json').is_file():
            self.state = read_versioned(self.path / 'run.json', RUN_FORMAT)

    def save(self) -> None:
        write_json(self.path / 'run.json', self.state)

    @contextlib.contextmanager
    def changing(self) -> Iterator[dict[str, Any]]:
        """Yields the state, and saves it. W&B's timers do that from threads of their own."""
        with self._lock:
            yield self.state
            self.save()

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        with exclusive(self.path):
            self._read()
            self.save()
            self.stages.mkdir(exist_ok=True)
            yield
