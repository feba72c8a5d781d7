"""A stage: it reads earlier stages, and writes one folder named by its fingerprint."""

import functools
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from mmengine.dist import barrier, get_dist_info, is_main_process

from ..components import Stage
from ..formats.files import digest, read_versioned, write_json
from ..formats.stored.shards import ArrayStore, shards
from ..runtime.provenance import code_version
from ..runtime.threads import in_threads
from .context import Context
from .folder import remove_stage

STAGE_FORMAT = 1


class BaseStage(Stage, ABC):
    """What the engine adds to a `Stage`: its fingerprint, its folder, and how it is made.

    Args:
        name: Unique in a chain.
        step, tool: The per-step tool that makes it. With no tool, the first to need it does.
        settings: Everything but `inputs` that decides the output. No paths.
    """

    version = 2  # raise it when a change to the code alters the output
    trains = False
    runs_network = True  # without one, `fill` uses every core whatever the device

    def __init__(
        self,
        context: Context,
        name: str,
        settings: Mapping[str, Any],
        inputs: Mapping[str, 'BaseStage | None'],
        step: int = 0,
        tool: str | None = None,
    ) -> None:
        self.context, self.name, self.step, self.tool = context, name, step, tool
        self.inputs = {role: stage for role, stage in inputs.items() if stage is not None}
        self.recipe: dict[str, Any] = {
            'version': self.version,
            'settings': settings,
            'inputs': {role: stage.fingerprint for role, stage in self.inputs.items()},
        }
        self.fingerprint: str = digest([name, self.recipe])
        stored = context.stored_stages.get(name, '')
        is_stored = stored and (context.folder.stages / stored).is_dir()
        self.folder = context.folder.stages / (
            stored if is_stored else f'{name}-{self.fingerprint}'
        )
        self.draft = self.folder.with_name(f'{self.folder.name}.partial')

    @property
    def done(self) -> bool:
        return self.folder.is_dir() and self.accepts(self.folder)

    def accepts(self, folder: Path) -> bool:
        """Whether a finished `folder` with its fingerprint holds all that this chain needs."""
        return True

    def discard(self) -> None:
        """Make room, if it has a folder that it does not accept."""
        self.__dict__.pop('record', None)
        if is_main_process() and self.folder.is_dir():
            remove_stage(self.folder)

    @functools.cached_property
    def record(self) -> dict[str, Any]:
        """The `stage.json` of a finished stage."""
        return read_versioned(self.folder / 'stage.json', STAGE_FORMAT)

    @abstractmethod
    def make(self) -> dict[str, Any]:
        """Write into `draft`, going on from what is there. Returns what to record."""

    def check(self) -> None:
        """Try the settings before anything trains."""
        return

    def size(self) -> int:
        """About how many bytes it will write."""
        return 0

    def shorten(self, images: int) -> None:
        """For a trial run: work on about this many images, if it makes up its own."""
        return

    def report(self) -> None:
        """Send a finished stage's results to the tracker."""
        return

    def run(self) -> None:
        start = time.perf_counter()
        self.discard()
        self.draft.mkdir(exist_ok=True)
        found = self.make()
        barrier()
        if is_main_process():
            record = {
                'format': STAGE_FORMAT,
                'name': self.name,
                'fingerprint': self.fingerprint,
                **self.recipe,
                **code_version(),
                'made': time.time(),
                'seconds': round(time.perf_counter() - start, 2),
                'processes': get_dist_info()[1],
                'device': self.context.runs_on,
                'threads': torch.get_num_threads(),
            }
            write_json(self.draft / 'stage.json', {**record, **found})
            for leftover in self.draft.rglob('.*'):
                leftover.unlink()
            self.draft.rename(self.folder)
        barrier()

    def fill(
        self, folder: Path, count: int, records: Callable[[range], Iterable[Sequence[np.ndarray]]]
    ) -> ArrayStore:
        """Write the missing shards of a store of `count` images, sharing them among the ranks.

        A shard's content does not depend on who computes it.
        """
        folder.mkdir(exist_ok=True)
        store, (rank, world) = ArrayStore(folder), get_dist_info()
        mine = shards(count)[rank::world]
        todo = [shard for shard in mine if not os.path.exists(store.path(shard[0]))]

        def write(shard: range) -> int:
            store.write(shard, records(shard))
            return len(shard)

        total = sum(map(len, mine))
        done = total - sum(map(len, todo))
        with (
            self.context.journal.console.progress(self.name, total, done) as advance,
            in_threads(write, todo, self.context.device, self.runs_network) as written,
        ):
            for images in written:
                advance(images)
        barrier()
        return store
