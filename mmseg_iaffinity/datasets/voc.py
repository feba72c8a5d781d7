"""PASCAL VOC 2012 as it is downloaded, with or without SBD."""

import functools
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mmseg.registry import DATASETS

from ..errors import UserError, suggestion
from ..formats.files import entries
from ..formats.images import SUFFIXES
from ..formats.text import read_ids
from ..formats.voc import read_cls_labels, read_sbd_mask, read_xml_tags
from .base import Sample, TaggedDataset

VOC_CLASSES = (
    *('background', 'aeroplane', 'bicycle', 'bird', 'boat', 'bottle', 'bus', 'car', 'cat'),
    *('chair', 'cow', 'diningtable', 'dog', 'horse', 'motorbike', 'person', 'pottedplant'),
    *('sheep', 'sofa', 'train', 'tvmonitor'),
)
OFFICIAL = {
    'train': (1464, 'b43efbcf2f154a80'),
    'train_aug': (10582, '9016d44439ae0fb9'),
    'val': (1449, 'c83ce02519c6d5b2'),
    'test': (1456, '0314d999b192ccc1'),
}


def find_voc_root(root: Path) -> Path | None:
    candidates = root, root / 'VOC2012', root / 'VOCdevkit/VOC2012'
    return next((path for path in candidates if (path / 'JPEGImages').is_dir()), None)


def _by_id(folder: Path, suffixes: frozenset[str] | set[str]) -> dict[str, Path]:
    files = entries(folder) if folder.is_dir() else []
    usual_last = sorted(files, key=lambda path: path.suffix == '.jpg')
    return {path.stem: path for path in usual_last if path.suffix.lower() in suffixes}


@DATASETS.register_module()
class TaggedVOC(TaggedDataset):
    """A data set in VOC's layout.

    Args:
        data_root: The `VOC2012` folder, or one of the two above it.
        train, val: Names of lists in `ImageSets/Segmentation`, or paths of `.txt` lists.
        tags: A `cls_labels.npy` to use in place of the XML files.
        sbd_root: SBD's folder with `cls/`, if it is not in a usual place.
        classes: Background first, if they are not VOC's.
    """

    family = 'VOC 2012'

    def __init__(
        self,
        data_root: str,
        train: str = 'train_aug',
        val: str | None = 'val',
        name: str | None = None,
        tags: str | None = None,
        sbd_root: str | None = None,
        classes: Sequence[str] = VOC_CLASSES,
    ) -> None:
        super().__init__(data_root, train, val, name)
        root = find_voc_root(self.root)
        if root is None:
            raise UserError(f'{self.root} has no JPEGImages. Point --data-root at VOC2012.')
        self.root, self.classes = root, tuple(classes)
        self.tags_file = self._locate(tags) if tags else None
        if not tags and not (root / 'Annotations').is_dir() and (root / 'cls_labels.npy').is_file():
            self.tags_file = root / 'cls_labels.npy'
        near = [root, *root.absolute().parents[:2]]
        inner = 'benchmark_RELEASE/dataset', 'VOCaug/dataset', 'SBD/dataset', 'SBD', 'dataset', '.'
        folders = [Path(sbd_root).expanduser()] if sbd_root else near
        candidates = (folder / name for folder in folders for name in inner)
        self.sbd = next((path for path in candidates if (path / 'cls').is_dir()), None)
        if sbd_root and not self.sbd:
            raise UserError(f'dataset.sbd_root: {sbd_root} has no cls folder.')

    def _locate(self, name: str) -> Path:
        return self.root / name if (self.root / name).exists() else Path(name).expanduser()

    @functools.cached_property
    def _masks(self) -> dict[str, Path]:
        """VOC's own masks come last and win: they are finer than SBD's."""
        masks = _by_id(self.sbd / 'cls', {'.mat'}) if self.sbd else {}
        for name in 'SegmentationClassAug', 'SegmentationClass':
            masks |= _by_id(self.root / name, {'.png'})
        return masks

    def ids(self, split: str) -> list[str]:
        lists = self.root / 'ImageSets/Segmentation'
        names = [split, 'trainaug'] if split == 'train_aug' else [split]
        folders = lists, self.root / 'ImageSets/SegmentationAug', self.root / 'list'
        paths = [folder / f'{name}.txt' for folder in folders for name in names]
        if split.lower().endswith('.txt'):
            paths = [self._locate(split)]
        path = next((path for path in paths if path.is_file()), None)
        if path is None and split == 'train_aug':
            return self._build_train_aug()
        if path is None:
            known = _by_id(lists, {'.txt'})
            raise UserError(f'There is no list {paths[0]}. {suggestion(split, known)}')
        counts = Counter(read_ids(path))
        if repeated := [name for name, count in counts.items() if count > 1]:
            self.warnings.append(f'{path} lists {repeated[0]} more than once. It is used once.')
        return list(counts)

    def _build_train_aug(self) -> list[str]:
        """`train` and all of SBD, less `val`. Nothing is written into the data set."""
        train = set(self.ids('train'))
        ids = (train | self._masks.keys()) - set(self.ids('val'))
        if ids <= train:
            self.warnings.append('There is no train_aug list and no SBD, so train is used alone.')
        return sorted(ids)

    def samples(self, split: str, with_tags: bool = False) -> list[Sample]:
        folder = self.root / 'JPEGImages'
        images = _by_id(folder, SUFFIXES)
        listed = None
        if with_tags and self.tags_file:
            listed = read_cls_labels(self.tags_file, len(self.classes))
        return [
            Sample(
                name,
                images.get(name) or folder / f'{name}.jpg',
                self._tags(name, listed) if with_tags else (),
                self._masks.get(name),
            )
            for name in self.ids(split)
        ]

    def _tags(self, name: str, listed: dict[str, tuple[int, ...]] | None) -> tuple[int, ...]:
        try:
            if listed is None:
                return read_xml_tags(self.root / 'Annotations' / f'{name}.xml', self.classes)
            return listed[name]
        except UserError as error:
            self.problems.append(str(error))
        except KeyError:
            self.problems.append(f'{self.tags_file} has no tags for {name}.')
        return ()

    def read_mask(self, sample: Sample) -> np.ndarray:
        if sample.mask and sample.mask.suffix.lower() == '.mat':
            return read_sbd_mask(sample.mask, len(self.classes))
        return super().read_mask(sample)

    def official(self, split: str) -> tuple[int, str | None] | None:
        name = Path(split).stem.replace('trainaug', 'train_aug')
        return OFFICIAL.get(name) if self.classes == VOC_CLASSES else None
