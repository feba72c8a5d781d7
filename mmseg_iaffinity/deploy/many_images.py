"""Works through image files, side by side where that costs little memory."""

import itertools
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import TypeVar

import torch
from PIL import Image

from ..runtime.threads import MOST_THREADS, in_threads

T = TypeVar('T')
MOST_PIXELS = 13_000_000  # a phone's photograph
AT_A_TIME = 64  # bounds the results that wait to be taken


def _is_small(path: Path) -> bool:
    try:
        with Image.open(path) as image:
            return image.width * image.height <= MOST_PIXELS
    except Exception:  # the reader will say what is wrong, or knows more formats
        return False


def each_image(
    work: Callable[[Path], T], paths: Sequence[Path], device: torch.device
) -> Generator[T, None, None]:
    """`work`'s result for each of `paths`, in order.

    A thread for each image reads and writes while the others encode. Large images, and a few, take
    turns instead, each on every core.
    """
    enough = min(torch.get_num_threads(), MOST_THREADS['cpu'])
    for small, group in itertools.groupby(paths, _is_small):
        while part := list(itertools.islice(group, AT_A_TIME)):
            if small and len(part) >= enough:
                with in_threads(work, part, device) as results:
                    yield from results
            else:
                yield from map(work, part)
