"""A data set whose files have been checked and hashed."""

import os
import statistics
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import UserError
from ..formats.files import digest
from ..formats.masks import UNKNOWN, PackedMask
from ..formats.text import read_ids
from ..resources import BENCHMARKS
from .base import Sample, TaggedDataset


@dataclass
class Split:
    """A checked split. Its three hashes are apart, so that masks can never affect training."""

    name: str
    samples: list[Sample]
    images_hash: str
    tags_hash: str
    masks_hash: str
    official: bool
    sizes: list[tuple[int, int]]
    drawn: dict[int, PackedMask] = field(default_factory=dict)  # the masks that are learned from
    gaps: dict[int, PackedMask] = field(default_factory=dict)  # 1 where an image has no data
    hashes: list[str] = field(default_factory=list)  # of each image's content

    def without_gaps(self, index: int, labels: np.ndarray) -> np.ndarray:
        """An image's `labels` (h, w) at any size, made unknown where it has no data."""
        if index not in self.gaps:
            return labels
        return np.where(self.gaps[index].at(labels.shape), np.uint8(UNKNOWN), labels)

    def amended(self, index: int, labels: np.ndarray) -> np.ndarray:
        """The same, with its drawn mask on top of them first."""
        if index in self.drawn:
            drawn = self.drawn[index].at(labels.shape)
            labels = np.where(drawn == UNKNOWN, labels, drawn)
        return self.without_gaps(index, labels)

    @property
    def drawn_hash(self) -> str:
        return digest([(index, mask.hash) for index, mask in self.drawn.items()])

    @property
    def masked(self) -> list[int]:
        return [index for index, sample in enumerate(self.samples) if sample.mask]


def _voc_sample() -> dict[str, str]:
    """The hashes of the id lists that the committed results use."""
    lists = {'train': 'train_aug.txt', 'val': 'val.txt'}
    return {k: digest(sorted(read_ids(BENCHMARKS / 'voc_sample' / v))) for k, v in lists.items()}


@dataclass
class CheckedData:
    dataset: TaggedDataset
    splits: dict[str, Split] = field(default_factory=dict)  # 'train', and 'val' if there is one
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    plain: 'CheckedData | None' = None  # as it was before `train_masks` were added

    @property
    def is_public(self) -> bool:
        """Whether every image is known to be a benchmark's. A layout alone does not tell."""
        samples = (sample for split in self.splits.values() for sample in split.samples)
        return all(map(self.dataset.is_public, samples))

    def _drawn(self) -> dict[str, Any]:
        if not (split := self.splits.get('train')) or not split.drawn:
            return {}
        share = round(statistics.fmean(mask.share for mask in split.drawn.values()), 4)
        return {'train_masks': dict(images=len(split.drawn), share=share, hash=split.drawn_hash)}

    def summary(self) -> dict[str, Any]:
        """What results record about the data. It holds no path."""
        dataset, splits = self.dataset, self.splits
        official = all(split.official for split in splits.values())
        sizes = ' / '.join(f'{len(split.samples):,}' for split in splits.values())
        ids = {role: digest(sorted(s.id for s in split.samples)) for role, split in splits.items()}
        name = dataset.name or ('VOC sample' if ids == _voc_sample() else None)
        unnamed = f'{dataset.family} ({sizes} images)'
        given = (self.plain or self).splits.values()
        return {
            'name': dataset.family if official else name or unnamed,
            'family': dataset.family,
            'official': official,
            'fingerprint': digest([(s.images_hash, s.tags_hash, s.masks_hash) for s in given]),
            **self._drawn(),
            'splits': {
                role: {
                    'name': os.path.basename(split.name),
                    'images': len(split.samples),
                    'masks': len(split.masked),
                    'official': split.official,
                    'ids': ids[role],
                }
                for role, split in splits.items()
            },
        }

    def raise_problems(self, most: int = 10) -> None:
        if self.problems:
            lines = [f'The data has {len(self.problems):,} problem(s):', *self.problems[:most]]
            more = ['... `iaffinity check-data` lists them all.'] * (len(self.problems) > most)
            raise UserError('\n  '.join(lines + more))
