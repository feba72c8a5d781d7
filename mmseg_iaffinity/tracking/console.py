"""Messages, small tables and progress bars."""

import contextlib
import io
import logging
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence

import rich.console
from rich.table import Column, Table
from rich.text import Text

QUIET_SECONDS = 30  # between progress lines, where the output is a file
IN_PLACE_SECONDS = 0.25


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
        self._shown_at, self._width = time.monotonic(), 0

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
            self.clear()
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

    def status(self, line: str, at_once: bool = False) -> None:
        """One line that the next writes over. Where the output is a file, only now and then."""
        now, in_place = time.monotonic(), sys.stdout.isatty() or _in_notebook()
        pause = IN_PLACE_SECONDS * (not at_once) if in_place else QUIET_SECONDS
        if self.quiet or now - self._shown_at < pause:
            return
        self._shown_at, line = now, f'{self.place}{line}'
        if in_place:
            line = line[: shutil.get_terminal_size((100, 1)).columns - 1]
            print(line.ljust(self._width), end='\r', flush=True)
            self._width = len(line)
        else:
            self.say(line)

    def clear(self) -> None:
        if self._width:
            print(' ' * self._width, end='\r', flush=True)
            self._width = 0

    @contextlib.contextmanager
    def progress(self, title: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
        """Yields a function that adds to the work done."""
        first, start = done, time.monotonic()

        def advance(amount: int) -> None:
            nonlocal done
            if first < (done := done + amount) < total:
                left = (time.monotonic() - start) * (total - done) / (done - first)
                bar = '#' * (20 * done // total)
                self.status(f'{title} [{bar:.<20}] {done}/{total}, {duration(left)} left')

        try:
            yield advance
        finally:
            if not self.place:  # otherwise the next stage's line follows
                self.clear()


def _in_notebook() -> bool:
    return type(sys.stdout).__module__.startswith('ipykernel')
