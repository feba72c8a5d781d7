"""VOC's layout, for a config that expects a folder of one's own."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...errors import UserError
from ...formats.masks import UNKNOWN
from ...formats.names import clean
from ..base import Sample
from ..voc import TaggedVOC, find_voc_root
from .reading import Options, Reading
from .survey import Survey


def claim(survey: Survey, options: Options) -> list[Path]:
    root = find_voc_root(survey.root)
    return [root] if root else []


def has_tags(root: Path) -> bool:
    return (root / 'cls_labels.npy').is_file() or any(root.glob('Annotations/*.xml'))


def _draw(dataset: TaggedVOC, sample: Sample, numbers: Mapping[str, int]) -> np.ndarray:
    table = np.full(UNKNOWN + 1, UNKNOWN, np.uint8)
    table[: len(dataset.classes)] = [numbers.get(clean(name), 0) for name in dataset.classes]
    return table[dataset.read_mask(sample)]


def read(survey: Survey, options: Options, files: list[Path]) -> Reading:
    root = files[0]
    if not has_tags(root) and not (root / 'Annotations').is_dir():
        raise UserError(
            f"{root / 'JPEGImages'} is part of VOC's layout, but there is no Annotations folder or "
            'cls_labels.npy beside it to give tags. Add one, or a labels.csv.'
        )
    given = {'classes': options.tags.classes} if options.tags.classes else {}
    dataset = TaggedVOC(str(root), **given)  # type: ignore[arg-type]
    reading = Reading(dataset.description, root / 'JPEGImages')
    reading.texts = list(dataset.classes)
    reading.order = [clean(name) for name in dataset.classes[1:]]
    for split, name in ('train', 'train_aug'), ('val', 'val'), ('test', 'test'):
        if split == 'train' or dataset.find_list(name):
            known = len(dataset.problems)
            for sample in dataset.samples(name, with_tags=True):
                entry = reading.add(
                    sample.image, {reading.order[t - 1] for t in sample.tags}, split, None
                )
                if sample.mask:
                    entry.mask, entry.draw = sample.mask, functools.partial(_draw, dataset, sample)
            if split != 'train':  # a held-out image needs no tags
                del dataset.problems[known:]
    reading.problems, reading.warnings = dataset.problems, dataset.warnings
    return reading
