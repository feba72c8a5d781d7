"""Messages, small tables and progress bars."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence

from rich import progress as bars

QUIET_SECONDS = 30  # between progress lines, where the output is a file
NOTEBOOK_SECONDS = 0.25


def duration(seconds: float) -> str:
    for unit, size, limit in ('s', 1, 100), ('min', 60, 100), ('hours', 3600, 48):
        if seconds < size * limit:
            return f'{seconds / size:.0f} {unit}'
    return f'{seconds / 86400:,.0f} days'


def score_cell(score: float | None, digits: int = 1) -> str:
    return '-' if score is None else f'{score:.{digits}f}'


class Console:
    """Prints plain text, and copies it to `logger`. A `quiet` one (other ranks) does neither."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.logger: logging.Logger | None = None
        self.unlogged: list[str] = []
        self.warned: set[str] = set()  # each is given once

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
            print(message, flush=True)
            self.log(message)

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        widths = [max(map(len, column)) for column in zip(header, *rows)]
        lines = ['  '.join(map(str.rjust, row, widths)) for row in (header, *rows)]
        self.say('\n'.join(['', *(f'  {line}' for line in lines), '']))

    @contextlib.contextmanager
    def progress(self, title: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
        """Yields a function that adds to the work done."""
        if sys.stdout.isatty() and not self.quiet:
            columns = bars.TextColumn('{task.description}', markup=False), bars.BarColumn()
            counts = bars.MofNCompleteColumn(), bars.TimeRemainingColumn(), bars.TextColumn('left')
            with bars.Progress(*columns, *counts, transient=True, refresh_per_second=2) as bar:
                task = bar.add_task(title, total=total, completed=done)
                yield lambda amount: bar.advance(task, amount)
            return
        first, start, width = done, time.monotonic(), 0
        last, in_notebook = start, type(sys.stdout).__module__.startswith('ipykernel')

        def advance(amount: int) -> None:
            nonlocal done, last, width
            done += amount
            pause = NOTEBOOK_SECONDS if in_notebook else QUIET_SECONDS
            if (now := time.monotonic()) - last > pause and first < done < total:
                last, left = now, (now - start) * (total - done) / (done - first)
                bar = '#' * (20 * done // total)
                line = f'{title} [{bar:.<20}] {done}/{total}, {duration(left)} left'
                if in_notebook and not self.quiet:  # where a line can be written over
                    width = max(width, len(line))
                    print(line.ljust(width), end='\r', flush=True)
                else:
                    self.say(line)

        yield advance
        if width:
            print(' ' * width, end='\r', flush=True)
