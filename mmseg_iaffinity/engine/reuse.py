"""Finds what earlier stages have computed for an image, by the image's content."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from mmengine.dist import all_gather_object, is_main_process

from ..errors import UserError
from ..formats.files import digest, read_versioned, write_json
from ..formats.stored.shards import ArrayStore
from .stage import BaseStage

CONTENTS, CONTENTS_FORMAT = 'contents.json', 1
Arrays = Sequence[np.ndarray]


class EarlierRecords:
    """Those of the stages, in this run or its sweep, that differ from `stage` only in their images.

    It also lists the images of `stage`, for later ones. That comes first, so that a stage which
    was cut off serves too.

    Args:
        role: The split that `stage` has a record for each image of.
        arithmetic: Records from another would not be those of a fresh run.
        usable: Tells whether a record has all that is needed.
    """

    def __init__(
        self,
        stage: BaseStage,
        role: str,
        arithmetic: str | None = None,
        usable: Callable[[Arrays], bool] = bool,
    ) -> None:
        context, kind = stage.context, stage.name.partition('-')[0]
        settings = {k: v for k, v in stage.recipe['settings'].items() if not k.endswith('images')}
        basis = digest([kind, stage.version, settings, arithmetic])
        self.hashes, self.usable = context.data.splits[role].hashes, usable
        self._places: dict[str, list[tuple[ArrayStore, int]]] = {key: [] for key in self.hashes}
        self._counts: list[int] = []
        runs = *context.siblings(), context.folder.path
        # By name, as the runs of a sweep hold links to the same files.
        folders = {path.name: path for run in runs for path in run.glob(f'stages/{kind}-*')}
        for folder in sorted(set(folders.values()) - {stage.draft}):
            with contextlib.suppress(UserError, KeyError, TypeError):
                contents = read_versioned(folder / CONTENTS, CONTENTS_FORMAT)
                store = ArrayStore(folder)
                for index, key in enumerate(
                    contents['images'] if contents['basis'] == basis else ()
                ):
                    self._places.get(key, []).append((store, index))
        if is_main_process():
            contents = {'format': CONTENTS_FORMAT, 'basis': basis, 'images': self.hashes}
            write_json(stage.draft / CONTENTS, contents)

    def _find(self, index: int) -> Arrays | None:
        for store, place in self._places[self.hashes[index]]:
            with contextlib.suppress(UserError):  # it was never written, or is gone or damaged
                if (record := store.fields(place)) and self.usable(record):
                    return record
        return None

    def or_else(
        self, compute: Callable[[Sequence[int]], Iterable[Arrays]], indices: Sequence[int]
    ) -> Iterator[Arrays]:
        """A record for each of `indices`. `compute` gives those that are new."""
        found = list(map(self._find, indices))
        missing = [index for index, record in zip(indices, found) if record is None]
        self._counts.append(len(indices) - len(missing))
        computed = iter(compute(missing))
        return (record or next(computed) for record in found)

    def reused(self) -> int:
        """How many were not computed, in all processes. Each must call this."""
        return sum(all_gather_object(sum(self._counts)))
