"""The errors that commands report as one message, without a traceback."""

import contextlib
import difflib
import errno
import functools
import os
from collections.abc import Iterable, Iterator


class UserError(ValueError):
    """Something that the user can put right. The message names the cause and the remedy."""


class TrainingError(RuntimeError):
    """Training could not go on."""


@functools.cache
def say_once(message: str) -> None:
    """For code that has no run's console. Of several processes, only the first speaks."""
    if os.environ.get('RANK', '0') == '0':
        print(message, flush=True)


def warn_once(message: str) -> None:
    say_once(f'Warning: {message}')


@contextlib.contextmanager
def explained_os_errors() -> Iterator[None]:
    """Turns a full disk, or a file that cannot be opened, into one of the errors above."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            message = 'The disk is full. Make room, and the same command goes on from here.'
            raise TrainingError(message) from None
        if error.filename:
            raise UserError(f'{error.filename}: {error.strerror}.') from None
        raise


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them."""
    choices = sorted(choices)
    nearest = difflib.get_close_matches(word, choices, 1)
    return f'Did you mean {nearest[0]}?' if nearest else f'Choose from: {", ".join(choices[:30])}.'


def listing(names: Iterable[object], most: int = 8) -> str:
    """The first of `names`, and how many more there are."""
    words = list(map(str, names))
    return ', '.join(words[:most]) + (f' and {len(words) - most:,} more' * (len(words) > most))


def summed(notes: Iterable[str]) -> list[str]:
    """The first of each kind of note on a file, and how many more there are."""
    kinds: dict[str, list[str]] = {}
    for note in notes:
        kinds.setdefault(note[-24:], []).append(note)
    return [n[0] + f' {len(n) - 1:,} more are like it.' * (len(n) > 1) for n in kinds.values()]
