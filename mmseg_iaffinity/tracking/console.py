"""Messages, small tables and progress bars."""

import contextlib
import io
import logging
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import rich.console
from rich.table import Column, Table
from rich.text import Text
from tqdm import tqdm

BAR = '{desc} |{bar:20}| {n}/{total}, {remaining} left'


class _Bar(tqdm):
    """It leaves no thread and no lock of `multiprocessing` in the caller's process."""

    monitor_interval, _lock = 0, threading.RLock()


def duration(seconds: float) -> str:
    for unit, size, limit in ('s', 1, 100), ('min', 60, 100), ('hours', 3600, 48):
        if seconds < size * limit:
            return f'{seconds / size:.0f} {unit}'
    return f'{seconds / 86400:,.0f} days'


def file_size(size: float) -> str:
    return f'{size / 1e6:.0f} MB' if size < 995e6 else f'{size / 1e9:,.1f} GB'


def score_cell(score: float | None, digits: int = 1) -> str:
    return '-' if score is None else f'{score:.{digits}f}'


class Console:
    """Prints plain text, and copies it to `logger`. A `quiet` one (other ranks) does neither."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.logger: logging.Logger | None = None
        self.unlogged: list[str] = []
        self.warned: set[str] = set()  # each is given once
        self.place = ''  # where the run is, to begin a line of progress with

    def log_to(self, logger: logging.Logger) -> None:
        self.logger = logger
        for message in self.unlogged:
            logger.info(message)

    def log(self, message: str) -> None:
        if self.logger:
            self.logger.info(message)
        else:
            self.unlogged.append(message)

    def say(self, message: str) -> None:
        if message.startswith('Warning:'):
            if message in self.warned:
                return
            self.warned.add(message)
        if not self.quiet:
            with _Bar.external_write_mode():
                print(message, flush=True)
            self.log(message)

    def table(
        self, header: Sequence[str], rows: Sequence[Sequence[str]], log: bool = False
    ) -> None:
        columns = (Column(Text(name), justify='right') for name in header)
        table = Table(*columns, box=None, padding=(0, 0, 0, 2))
        for row in rows:
            table.add_row(*map(Text, row))
        rich.console.Console(
            file=(text := io.StringIO()), width=100_000, color_system=None, force_jupyter=False
        ).print(table)
        (self.log if log else self.say)(f'\n{text.getvalue()}')

    @contextlib.contextmanager
    def progress(self, title: str, total: int, done: int = 0) -> Iterator[Callable[[int], Any]]:
        """Yields a function that adds to the work done."""
        style: dict[str, Any] = dict(leave=False, mininterval=1, delay=1, bar_format=BAR)
        with _Bar(
            None,
            self.place + title,
            total,
            initial=done,
            file=sys.stdout,
            disable=self.quiet,
            **style,
        ) as bar:
            yield bar.update
