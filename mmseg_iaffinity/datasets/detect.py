"""Finds a data set's kind from its folder, and other people's files for its images."""

from collections.abc import Collection, Sequence
from pathlib import Path, PurePath
from typing import Any

from ..errors import UserError
from ..formats.files import walk
from .base import Sample, TaggedDataset
from .coco import TaggedCOCO
from .folder import TaggedFolder
from .voc import TaggedVOC, find_voc_root


def open_dataset(root: Path, split: str, **settings: Any) -> TaggedDataset:
    if find_voc_root(root):
        return TaggedVOC(str(root), **settings)
    if any(root.glob('annotations/instances_*20[0-9][0-9].json')):
        return TaggedCOCO(str(root), train=split, **settings)
    dataset = TaggedFolder(str(root), **settings)
    if dataset.problems:
        raise UserError('\n  '.join(['The data has problems:', *dataset.problems[:10]]))
    return dataset


def files_for(samples: Sequence[Sample], folder: Path, suffixes: Collection[str]) -> list[Path]:
    """Each sample's file in `folder`, named by its id or by the last part of that."""
    paths = (path for path in walk(folder) if path.suffix.lower() in suffixes)
    by_id = {path.relative_to(folder).with_suffix('').as_posix(): path for path in paths}
    found = [by_id.get(sample.id) or by_id.get(PurePath(sample.id).name) for sample in samples]
    if missing := [sample.id for sample, path in zip(samples, found) if path is None]:
        raise UserError(
            f'{folder} has no {" or ".join(sorted(suffixes))} file for {len(missing):,} of the '
            f'{len(samples):,} images, starting with {missing[0]}. Add them, or choose a split '
            'that they cover.'
        )
    files = [path for path in found if path]
    if len(set(files)) < len(files):
        raise UserError(f'Some images share a name, so {folder} must repeat their sub-folders.')
    return files
