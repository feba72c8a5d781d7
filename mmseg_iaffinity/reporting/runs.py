"""What reports read of one run."""

import functools
import math
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import UserError
from ..evaluation.scores import DETAIL_MEASURES, MEASURES, is_identity
from ..formats.files import read_json
from ..formats.settings import flatten
from ..formats.stored.results import (
    OUTSIDE,
    OWN_DATA,
    SOURCE,
    at_test_note,
    counts_key,
    energy_key,
    read_results,
    supervision_of,
)
from ..formats.stored.upgrade import labelled_share
from ..resources import BENCHMARKS

COMMITTED = BENCHMARKS / 'results'
# By each shipped run's place: what the tables take from its counts. A wheel has only this.
FROM_COUNTS = COMMITTED / 'from_counts.json'
TUNED_ON = COMMITTED / 'tuned_on.json'  # by config: the true masks that chose its settings
NOT_STATED = 'not stated'


@functools.cache
def _shipped(path: Path) -> dict[str, Any]:
    return read_json(path)


class RunResults:
    """One `results.json`. Constructing it reads every field that reports use."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.committed = folder, folder.resolve().is_relative_to(COMMITTED)
        self.place = '/'.join(folder.resolve().parts[-3:])
        self.has_counts = not self.committed or (folder / 'counts.npz').exists()
        self.derived = dict(_shipped(FROM_COUNTS).get(self.place, {})) if self.committed else {}
        path = folder / 'results.json'
        results = read_results(path)
        try:
            self._read(results)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise UserError(f'{path} is damaged ({type(error).__name__}: {error}).') from None

    def _read(self, results: dict[str, Any]) -> None:
        self.provenance = about = results['provenance']
        self.complete = results['complete'] is True
        self.classes = list(map(str, results['classes']))
        self.warnings = list(map(str, results.get('warnings', ())))
        self.model_stage = results['model']
        self.seeds_alone = results.get('seeds_alone') is True  # all that was asked for
        self.complete |= self.seeds_alone
        self.name, self.seed = str(results['name']), int(about['seed'])
        self.config_name, self.variant = str(about['config_name']), about.get('variant')
        self.settings: dict[str, Any] = flatten(about['config'])
        self.steps = 0 if self.seeds_alone else int(self.settings['em.steps'])
        self.method = str(self.settings['em.method'])
        self.refiner = str(self.settings['refiner.type'])
        self.title = str(about.get('title') or self.variant or '')  # of a sweep's variant
        # The names of its components from outside the package.
        self.plugins = [self.method] * (f'em.method_settings.{SOURCE}' in self.settings) + [
            str(self.settings[f'{rule}.type'])
            for rule in ('seeds', 'superpixels', 'mining', 'refiner')
            if f'{rule}.{SOURCE}' in self.settings
        ]
        self.data = {k: about['data'][k] for k in ('name', 'family', 'official', 'fingerprint')}
        self.is_own_data = self.data['family'] == OWN_DATA
        self.ranked_by = 'foreground_miou' if self.is_own_data else 'miou'
        masks = about['data'].get('train_masks')
        self.masks = int(masks['images']) if masks else 0
        self.masks_hash = masks and masks['hash']
        self.is_outside = self.method == OUTSIDE
        self.supervision = supervision_of(masks, self.method, self.settings)
        # What whoever scored outside masks says of them.
        self.about = {str(k): str(v) for k, v in about['config'].get('about', {}).items()}
        if self.is_outside:
            self.supervision = self.about.get('supervision', NOT_STATED)
        shipped = self.committed and _shipped(TUNED_ON).get(self.config_name)
        self.tuned_on = str(
            self.settings.pop('tuned_on', None)
            or self.about.get('tuned_on')
            or shipped
            or NOT_STATED
        )
        # Their path is hidden, so they are known by their stage.
        made = (s['fingerprint'] for s in about['stages'] if s['name'] == 'step0-seeds')
        self.outside_seeds = self.settings.get('seeds_from') and f'seeds {next(made, "")[:8]}'
        self.sizes = {role: int(split['images']) for role, split in about['data']['splits'].items()}
        machine = about['hardware']
        gpus = len(machine['gpus'])
        self.hardware = ', '.join(machine['gpus']) or str(machine['cpu'])
        self.unit = 'GPU' if gpus else 'core'
        # The cores or GPUs that each stage had, by its fingerprint and seconds.
        self.workers = {
            (str(stage['fingerprint']), float(stage['seconds'])): gpus
            or int(stage.get('threads') or machine['threads']) * int(stage.get('processes') or 1)
            for stage in about['stages']
        }
        self.rows = {(r['stage'], r['split'], int(r['step'])): r for r in results['metrics']}
        at_test_note(self.rows.values())
        # By the name of a series, such as 'pairwise/val/miou' or 'energy', and the step.
        self.values: dict[tuple[str, int], float] = {}
        self._arrays = {}
        self._labelled: dict[int, float] = {}
        for (stage, split, step), row in self.rows.items():
            if np.array(row['class_iou'], float).shape != (len(self.classes),):
                raise ValueError('class_iou does not match the classes')
            for measure in MEASURES:
                self.values[f'{stage}/{split}/{measure}', step] = float(row[measure])
                self._arrays[f'{stage}/{split}/{measure}', step] = counts_key(row), row['images']
            for measure in (key for key in DETAIL_MEASURES if row.get(key) is not None):
                self.values[f'{stage}/{split}/{measure}', step] = float(row[measure])
        for row in results['energy']:
            self.values |= {
                (k, row['step']): float(row[k]) for k in ('energy', 'mined_energy', 'changed')
            }
            if 'labelled' in row:
                self._labelled[row['step']] = float(row['labelled'])
            self._arrays['energy', row['step']] = energy_key(row['step']), row['images']
        if not all(map(math.isfinite, self.values.values())):
            raise ValueError('a score is not a number')

    @functools.cached_property
    def _counts(self) -> dict[str, np.ndarray]:
        path = self.folder / 'counts.npz'
        try:
            with np.load(path, allow_pickle=False) as archive:
                found = {name: archive[name] for name, _ in set(self._arrays.values())}
        except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise UserError(f'{path} is missing or damaged ({type(error).__name__}).') from None
        if any(len(found[name]) != images for name, images in self._arrays.values()):
            raise UserError(f'{path} does not belong to the results.json beside it.')
        return found

    def final(self, split: str, measure: str = 'miou') -> tuple[str, int] | None:
        """The series and step of its model's score on `split`, or else of its last."""
        rows = [(stage, step) for stage, where, step in self.rows if where == split]
        rows = [row for row in rows if f'step{row[1]}-{row[0]}' == self.model_stage] or rows
        return (f'{rows[-1][0]}/{split}/{measure}', rows[-1][1]) if rows else None

    @property
    def sweep(self) -> tuple[str, str]:
        """The name and the path of the folder that has its variant."""
        folder = self.folder.resolve().parent.parent
        return folder.name, str(folder)

    def per_image(self, series: str, step: int) -> np.ndarray:
        return self._counts[self._arrays[series, step][0]]

    def from_counts(self, name: str, compute: Callable[[], Any]) -> Any:
        """What `compute` makes of the counts. A shipped run remembers it under `name`."""
        if not self.committed:
            return compute()
        if name not in self.derived:
            self.derived[name] = compute()
        return self.derived[name]

    def is_idle(self, step: int) -> bool:
        """Whether the SPN of `step` is nearly the identity."""
        if ('changed', step) not in self.values:
            return False
        labelled, scored = self._labelled.get(step), ('pairwise/train/miou', step)
        if labelled is None and scored in self.values:
            labelled = self.from_counts(
                f'labelled {step}', lambda: labelled_share(self.per_image(*scored))
            )
        return is_identity(self.values['changed', step], 100 if labelled is None else labelled)

    def check(self) -> None:
        if not self.complete:
            raise UserError('it has not finished. Run its command again.')
        if not self.committed:
            _ = self._counts
