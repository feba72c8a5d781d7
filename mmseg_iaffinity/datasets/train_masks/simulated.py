"""For experiments: `train_masks` that are taken from a data set's own true masks."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ...errors import UserError
from ...formats.files import read_versioned
from ...formats.masks import UNKNOWN
from ...formats.stored.results import REVIEW_FORMAT
from ..base import Sample
from ..checked import CheckedData

SCRIBBLED = 0.03  # of an image
MOST_OF_A_CLASS, STROKES = 0.4, 200


def scribbles_of(truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Straight strokes inside each class of `truth` (H, W), with 255 for the rest."""
    found, side = np.full_like(truth, UNKNOWN), np.sqrt(truth.size)
    areas = np.bincount(truth.ravel())[:UNKNOWN]
    classes, left = sorted(np.flatnonzero(areas), key=areas.__getitem__), SCRIBBLED * truth.size
    for done, number in enumerate(classes):
        budget = min(left / (len(classes) - done), MOST_OF_A_CLASS * areas[number])
        region, ink = truth == number, np.zeros_like(truth)
        inner = cv2.erode(region.view(np.uint8), np.ones((3, 3), np.uint8)) > 0
        region = inner if inner.any() else region  # people keep clear of an edge
        starts = np.argwhere(region)[:, ::-1]
        for start in starts[rng.integers(len(starts), size=STROKES)]:
            end = start + rng.normal(0, side / 8, 2).astype(int)
            cv2.line(ink, start.tolist(), end.tolist(), [1], max(1, round(side / 100)))
            if ink[region].sum() >= budget:
                break
        found[region & (ink > 0)] = number
        left -= ink[region].sum()
    return found


def _spread(samples: Sequence[Sample], rng: np.random.Generator) -> list[int]:
    """The masked images in a random order that takes one of each class in turn."""
    order = [i for i in rng.permutation(len(samples)).tolist() if samples[i].mask]
    tags = rng.permutation(sorted({tag for i in order for tag in samples[i].tags})).tolist()
    queues = [[i for i in order if tag in samples[i].tags] for tag in tags]
    turns = (i for turn in itertools.zip_longest(*queues) for i in turn if i is not None)
    return list(dict.fromkeys([*turns, *order]))


@dataclass
class Simulation:
    """
    Args:
        draw: How many masks. The run's random seed chooses them, spread over the classes.
        scribbles: Keep only strokes that cover about 3% of each.
        chosen_by: Take instead those that this run found most worth correcting. It is a path from
            the run's own folder, in which `{seed}` is the random seed.
    """

    draw: int
    scribbles: bool = False
    chosen_by: str | None = None

    @classmethod
    def of(cls, settings: dict[str, Any]) -> 'Simulation':
        draw = settings.get('draw')
        if settings.keys() - cls.__annotations__.keys() or type(draw) is not int or draw < 1:
            raise UserError(
                'train_masks must be a path, or a dict with a number to `draw`, and perhaps '
                f'`scribbles` or `chosen_by`. It is {settings}.'
            )
        return cls(**settings)

    def review(self, seed: int, run: Path) -> Path | None:
        """The file that `chosen_by` needs."""
        other = self.chosen_by and self.chosen_by.replace('{seed}', str(seed))
        return (run / other / 'review.json').resolve() if other else None

    def masks(
        self, data: CheckedData, seed: int, run: Path
    ) -> Iterator[tuple[int, object, np.ndarray]]:
        samples, rng = data.splits['train'].samples, np.random.default_rng(seed)
        order = _spread(samples, rng)
        if review := self.review(seed, run):
            cases = read_versioned(review, REVIEW_FORMAT).get('to_correct', [])
            places = {samples[index].id: index for index in order}
            order = [places[case['image']] for case in cases if case['image'] in places]
        if len(order) < self.draw:
            raise UserError(f'train_masks.draw is {self.draw}, but only {len(order)} can be drawn.')
        for index in order[: self.draw]:
            truth = data.dataset.read_mask(samples[index])
            yield index, samples[index].mask, scribbles_of(truth, rng) if self.scribbles else truth
