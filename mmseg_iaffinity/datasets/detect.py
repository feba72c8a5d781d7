"""Finds a data set's kind from its folder, and other people's files for its images."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path, PurePath
from typing import Any

from ..errors import UserError, listing
from ..formats.files import walk
from .base import Sample, TaggedDataset
from .coco import INSTANCES, TaggedCOCO
from .folder import TaggedFolder
from .layouts.survey import MASK_ENDING
from .voc import TaggedVOC, find_voc_root


def open_dataset(root: Path, split: str, whole: bool = False, **settings: Any) -> TaggedDataset:
    """To score `split`. Unless it is to be `whole`, COCO's large training file is not read."""
    if files := list(root.glob(INSTANCES)):
        has_train = whole and any('train' in path.name for path in files)
        return TaggedCOCO(str(root), **{'train': 'train' if has_train else split, **settings})
    if find_voc_root(root):
        return TaggedVOC(str(root), **settings)
    dataset = TaggedFolder(str(root), **settings)
    if dataset.problems:
        raise UserError('\n  '.join(['The data has problems:', *dataset.problems[:10]]))
    return dataset


def _named(samples: Sequence[Sample], folder: Path, paths: Sequence[Path]) -> list[Path | None]:
    """Each sample's file, which has its id or the last part of that, and perhaps `_mask`."""
    names = {path: path.relative_to(folder).with_suffix('').as_posix() for path in paths}
    by_id = {name: path for path, name in names.items()}
    endings = Counter(MASK_ENDING.sub('', name) for name in by_id)
    for name, path in list(by_id.items()):
        if endings[bare := MASK_ENDING.sub('', name)] == 1:
            by_id.setdefault(bare, path)
    return [by_id.get(sample.id) or by_id.get(PurePath(sample.id).name) for sample in samples]


def files_for(
    samples: Sequence[Sample], folder: Path, may_lack: Callable[[int], bool]
) -> tuple[str, list[Path | None]]:
    """Whether `folder` has '.png' or '.npy' files for the samples, and each sample's file.

    Args:
        may_lack: Whether the sample at this place can do without one.
    """
    every = list(walk(folder))
    kinds = {
        suffix: _named(samples, folder, [path for path in every if path.suffix.lower() == suffix])
        for suffix in ('.png', '.npy')
    }
    if both := next((pair for pair in zip(*kinds.values()) if all(pair)), None):
        raise UserError(f'Both {both[0]} and {both[1]} could be meant. Keep one kind in {folder}.')
    suffix = min(kinds, key=lambda suffix: kinds[suffix].count(None))
    found = kinds[suffix]
    files = [path for path in found if path]
    if missing := [
        s.id for i, s in enumerate(samples) if not (found[i] or (files and may_lack(i)))
    ]:
        others = listing((path.name for path in sorted(set(every) - set(files))), 3)
        raise UserError(
            f'{folder} has no {suffix if files else ".png or .npy"} file for {len(missing):,} of '
            f'the {len(samples):,} images, starting with {missing[0]}. Name each as its image, or '
            'choose a split that they cover.' + f' Its other files are {others}.' * bool(others)
        )
    if len(set(files)) < len(files):
        raise UserError(f'Some images share a name, so {folder} must repeat their sub-folders.')
    return suffix, found
