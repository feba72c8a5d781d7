"""Finds a data set's kind from its folder, and other people's files for its images."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path, PurePath
from typing import Any

from ..errors import UserError
from ..formats.files import walk
from .base import Sample, TaggedDataset
from .coco import INSTANCES, TaggedCOCO
from .folder import TaggedFolder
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


def files_for(
    samples: Sequence[Sample],
    folder: Path,
    suffixes: Collection[str],
    may_lack: Callable[[int], bool],
) -> list[Path | None]:
    """Each sample's file in `folder`, named by its id or by the last part of that.

    Args:
        may_lack: Whether the sample at this place can do without one.
    """
    paths = (path for path in walk(folder) if path.suffix.lower() in suffixes)
    by_id = {path.relative_to(folder).with_suffix('').as_posix(): path for path in paths}
    found = [by_id.get(sample.id) or by_id.get(PurePath(sample.id).name) for sample in samples]
    files = [path for path in found if path]
    if missing := [
        s.id for i, s in enumerate(samples) if not (found[i] or (files and may_lack(i)))
    ]:
        raise UserError(
            f'{folder} has no {" or ".join(sorted(suffixes))} file for {len(missing):,} of the '
            f'{len(samples):,} images, starting with {missing[0]}. Add them, or choose a split '
            'that they cover.'
        )
    if len(set(files)) < len(files):
        raise UserError(f'Some images share a name, so {folder} must repeat their sub-folders.')
    return found
