"""The masks that several models, or folders of masks, give some images of a split."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..datasets import Sample, TaggedDataset
from ..datasets.outside import OutsideFiles
from ..datasets.sampling import evenly
from ..deploy.loading import load_model
from ..errors import UserError, suggestion
from ..formats.masks import UNKNOWN, class_areas
from ..models.common.maps import resized
from ..reporting.collection import folders_named
from ..reporting.runs import RunResults
from ..tracking.console import Console

MOST_COMPARED = 1500  # images, among which those that differ most are found


class Column:
    """`mask(place, image)` gives the labels (H, W) of one of `samples`.

    Args:
        source: A run, a variant's folder in a sweep, a model, or a folder of masks.
    """

    def __init__(
        self, source: Path, dataset: TaggedDataset, samples: Sequence[Sample], device: str | None
    ) -> None:
        folder = folders_named(source)[0] if source.is_dir() else source
        self.run = RunResults(folder) if (folder / 'run.json').is_file() else None
        self.name = (self.run and self.run.title) or source.resolve().stem
        self.mask: Callable[[int, np.ndarray], np.ndarray]
        if self.run or not source.is_dir():
            model = load_model(folder, device)
            if list(model.dataset_meta['classes']) != list(dataset.classes):
                raise UserError(f'{source} knows other classes than those of {dataset.root}.')
            self.mask = lambda _, image: model.segment(image, tile=0)
            return

        def present(place: int) -> list[int]:
            areas = class_areas(dataset.read_mask(samples[place]))
            return [number for number in range(1, UNKNOWN) if areas[number]]

        files = OutsideFiles(source, samples, dataset, present)
        if files.are_cams:
            raise UserError(f'{source} holds CAMs. Make masks of them first, as `refine` does.')
        self.mask = lambda place, image: resized(
            files.mask(place, image.shape[:2]), image.shape[:2]
        )


def candidates(dataset: TaggedDataset, split: str, names: Sequence[str]) -> list[Sample]:
    """The images of these `names`, or else those to choose among. Each has a true mask."""
    masked = [sample for sample in dataset.samples(split) if sample.mask]
    if not masked:
        raise UserError(f'No image of the split {split} has a true mask.')
    known = {name: sample for sample in masked for name in (sample.image.name, sample.id)}
    for name in (name for name in names if name not in known):
        raise UserError(f'{split} has no image {name} with a true mask. {suggestion(name, known)}')
    spaced = [masked[index] for index in evenly(range(len(masked)), MOST_COMPARED)]
    return [known[name] for name in names] or spaced


def most_different(
    first: Column, second: Column, dataset: TaggedDataset, samples: Sequence[Sample], count: int
) -> list[int]:
    """The places of the images in which the two disagree on the most, whichever is right."""
    shares = []
    with Console().progress('comparing', len(samples)) as advance:
        for place, image in enumerate(map(dataset.read_image, samples)):
            shares.append(np.mean(first.mask(place, image) != second.mask(place, image)))
            advance(1)
    return np.argsort(shares, kind='stable')[::-1][:count].tolist()
