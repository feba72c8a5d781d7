"""The files at the top of a run folder. Those of a finished run stay until another has finished."""

import contextlib
import itertools
import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ...errors import UserError
from ...formats.files import file_digest, link_or_copy, read_json, walk
from ...formats.outputs import Outputs
from ...formats.stored.results import BY_RUN, counts_file, counts_key, energy_key
from ..context import Context
from ..stage import BaseStage
from ..stages.energy import Energy
from ..stages.export import Export, write_mmseg_config
from ..stages.scoring import Samples, Score
from .results import write_results

UNFINISHED = 'unfinished'  # where a newer chain's results lie meanwhile
SHOWN = (
    *('results.json', 'counts.npz', 'model.pth', 'model.py', 'report.html', 'overview.png'),
    *('review.json', 'review/[0-9]*.jpg', 'samples/*-[0-9].png'),
)
BEFORE = 'before/before.json', 'before/[0-9].jpg'  # these outlast a chain


def _shown_in(folder: Path, patterns: Sequence[str] = SHOWN) -> list[Path]:
    return [path for pattern in patterns for path in sorted(folder.glob(pattern))]


def _is_finished(run: Path) -> bool:
    with contextlib.suppress(UserError, LookupError, TypeError):
        return read_json(run / 'results.json')['complete'] is True
    return False


class RunOutputs:
    """
    Args:
        about: Provenance that only the caller knows.
    """

    def __init__(self, context: Context, chain: Sequence[BaseStage], about: dict[str, Any]) -> None:
        self.context, self.chain, self.about, self.run = context, chain, about, context.folder.path
        self.outputs = Outputs(BY_RUN, 'Move it, or give another --work-dir.')

    def check(self) -> None:
        if self.outputs.hashes(self.run / 'results.json'):
            self.outputs.check(_shown_in(self.run))

    def adopt(self) -> None:
        """In a folder with no list of our files, any may be precious. Keep them in a sub-folder."""
        if self.outputs.hashes(self.run / 'results.json') or not (files := _shown_in(self.run)):
            return
        if _is_finished(self.run):
            places = (self.run / f'earlier-{number}' for number in itertools.count(1))
            kept = next(place for place in places if not place.exists())
            for path in files:
                (copy := kept / path.relative_to(self.run)).parent.mkdir(
                    parents=True, exist_ok=True
                )
                link_or_copy(path, copy)
            self.context.journal.console.say(f'Its model and results so far are kept in {kept}.')
        for path in *_shown_in(self.run, BEFORE), *reversed(files):
            self.outputs.record(path, file_digest(path))

    @contextlib.contextmanager
    def _drafted(self, target: Path) -> Iterator[Path]:
        """Gives an empty folder, whose files then take the place of ours in `target`."""
        shutil.rmtree(draft := self.run / '.outputs', ignore_errors=True)
        draft.mkdir()
        try:
            yield draft
            files = {target / path.relative_to(draft): path for path in walk(draft)}
            self.outputs.link_all(files)
            self._remove(set(_shown_in(target)) - files.keys())
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _remove(self, paths: set[Path]) -> None:
        for path in filter(self.outputs.is_ours, paths):
            path.unlink()

    def _write(self, draft: Path, seeds_alone: bool = False) -> None:
        done = [stage for stage in self.chain if stage.done]
        counts = {
            counts_key(row): stage.counts(row['split'])
            for stage in done
            if isinstance(stage, Score)
            for row in stage.record['metrics']
        }
        counts |= {energy_key(s.step): s.terms() for s in done if isinstance(s, Energy)}
        (draft / 'counts.npz').write_bytes(counts_file(counts))
        (draft / 'samples').mkdir()
        for stage in done:
            for path in stage.folder.glob('*.png') if isinstance(stage, Score | Samples) else ():
                link_or_copy(path, draft / 'samples' / path.name)
        write_results(self.context, self.chain, self.about, draft, seeds_alone)

    def show_progress(self, seeds_alone: bool = False) -> Path:
        """Write what is done so far. Returns the folder that has it."""
        target = self.run / UNFINISHED if _is_finished(self.run) else self.run
        if not all(stage.done for stage in self.chain):
            with self._drafted(target) as draft:
                self._write(draft, seeds_alone)
        return target

    def show_finished(self, write_page: Callable[[Path], None]) -> None:
        with self._drafted(self.run) as draft:
            self._write(draft)
            for export in (stage for stage in self.chain if isinstance(stage, Export)):
                model = export.publish(draft / 'model.pth', self.run / 'model.pth')
                write_mmseg_config(export, model, draft / 'model.py')
            write_page(draft)
        self._remove(set(_shown_in(unfinished := self.run / UNFINISHED)))
        if unfinished.is_dir() and not any(walk(unfinished)):
            shutil.rmtree(unfinished)
