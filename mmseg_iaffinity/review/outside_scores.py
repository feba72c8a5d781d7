"""Scores another method's masks or CAMs, and stores them as a result that tables take."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..datasets.check import check_data
from ..datasets.checked import CheckedData
from ..datasets.outside import OutsideFiles
from ..errors import UserError
from ..evaluation import count_pixels, summarize
from ..evaluation.detail import count_detail, summarize_detail
from ..formats.files import json_text
from ..formats.masks import UNKNOWN, class_areas
from ..formats.stored.results import OUTSIDE, RESULTS_FORMAT, counts_file, counts_key
from ..runtime import provenance
from ..tracking.console import Console

THRESHOLDS = [step / 20 for step in range(1, 20)]


class OutsideScores:
    """Of the files in `folder`, on the masked images of `data`, a result of `check_for_scoring`."""

    def __init__(self, folder: Path, data: CheckedData, console: Console) -> None:
        self.data, self.split, self.console = data, data.splits['val'], console
        self.masked, self.classes = self.split.masked, len(data.dataset.classes)
        self.samples = [self.split.samples[index] for index in self.masked]

        @functools.cache
        def present(place: int) -> list[int]:
            return (np.flatnonzero(class_areas(self._truth(place))[1:UNKNOWN]) + 1).tolist()

        self.files = OutsideFiles(folder, self.samples, data.dataset, present)
        self.counts, self.row = np.zeros(0), dict[str, Any]()

    def _truth(self, place: int) -> np.ndarray:
        truth = self.data.dataset.read_mask(self.samples[place])
        return self.split.without_gaps(self.masked[place], truth)

    def by_threshold(self) -> dict[float, float]:
        """The mIoU of CAMs, where the background has each of several values."""
        totals = np.zeros((len(THRESHOLDS), 1, 3, self.classes), np.int64)
        with self.console.progress('thresholds', len(self.samples)) as advance:
            for place, truth in enumerate(map(self._truth, range(len(self.samples)))):
                labels, most = self.files.strongest(place, truth.shape)
                for total, threshold in zip(totals, THRESHOLDS):
                    found = self.data.dataset.known(labels * (most > threshold))
                    total += count_pixels(found, truth, self.classes)
                advance(1)
        return {t: summarize(total)['miou'] for t, total in zip(THRESHOLDS, totals)}

    def _predicted(self, place: int, size: Sequence[int], threshold: float | None) -> np.ndarray:
        if threshold is not None:
            labels, most = self.files.strongest(place, size)
            return labels * (most > threshold)
        found = self.files.mask(place, size)
        if found.shape != size:
            raise UserError(
                f'{self.files.paths[place]} is {found.shape[1]}x{found.shape[0]}, but its true '
                f'mask is {size[1]}x{size[0]}. Save it at the size of its image.'
            )
        white_is_class = self.classes == 2 and getattr(self.data.dataset, 'white_masks', False)
        return found.clip(max=1) if white_is_class else found

    def score(self, threshold: float | None) -> None:
        """Sets `counts` and `row`. CAMs need a `threshold`."""
        values, counts, details = set[int](), [], []
        with self.console.progress('evaluate', len(self.samples)) as advance:
            for place, truth in enumerate(map(self._truth, range(len(self.samples)))):
                found = self._predicted(place, truth.shape, threshold)
                values.update(np.flatnonzero(class_areas(found)).tolist())
                pair = self.data.dataset.known(found), truth, self.classes
                counts.append(count_pixels(*pair))
                details.append(count_detail(*pair))
                advance(1)
        if values == {0, UNKNOWN}:
            self.console.say(
                f'Warning: the masks in {self.files.folder} hold only 0 and 255, and 255 means '
                'unknown. If it is the one class, add --cfg-options dataset.white_masks=True.'
            )
        self.counts = np.stack(counts).astype(np.int32)
        self.row = summarize(self.counts) | summarize_detail(np.stack(details))

    def _as_in_runs(self) -> tuple[CheckedData, str, Sequence[int]]:
        """The data as a run has it, its split with the same masks, and their order there."""
        places = {sample.id: place for place, sample in enumerate(self.samples)}
        try:
            whole = check_data(self.data.dataset, functools.partial(self.console.progress, 'data'))
            whole.raise_problems()
            for role, split in whole.splits.items():
                ids = [split.samples[index].id for index in split.masked]
                if set(ids) == places.keys():
                    return whole, role, [places[name] for name in ids]
            reason = 'they score other images'
        except UserError as error:
            reason = ' '.join(str(error).split()[:40]).rstrip('.')
        self.console.say(f'Warning: this result cannot stand beside runs on this data: {reason}.')
        return self.data, 'val', range(len(places))

    def result_files(
        self, name: str, about: Mapping[str, str], command: Sequence[str]
    ) -> dict[str, bytes | str]:
        data, role, order = self._as_in_runs()
        summary = data.summary()
        if data is self.data:  # a board of its own, which must not be taken for a benchmark's
            title = f'{summary["name"]}, scored on {Path(self.split.name).name}'
            summary |= {'name': title, 'official': False}
        row = {'step': 0, 'stage': OUTSIDE, 'split': role, **self.row}
        origin = {
            'config_name': name,
            'command': provenance.scrub_command(command),
            **provenance.code_version(),
            'seed': 0,
            'data': summary,
            'hardware': provenance.hardware(),
            'packages': provenance.package_versions(),
            'config': {'em': {'method': OUTSIDE, 'steps': 0}, 'name': name, 'about': dict(about)},
            'stages': [],
        }
        results = dict(format=RESULTS_FORMAT, complete=True, name=name)
        results |= dict(classes=data.dataset.classes, supervision=about.get('supervision'))
        results |= dict(provenance=origin, metrics=[row], energy=[])
        counts = counts_file({counts_key(row): self.counts[list(order)]})
        return {'counts.npz': counts, 'results.json': json_text(results)}
