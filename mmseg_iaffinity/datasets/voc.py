"""PASCAL VOC 2012 as it is downloaded, with or without SBD."""

import contextlib
import difflib
import functools
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mmseg.registry import DATASETS

from ..errors import UserError, suggestion
from ..formats.annotations.voc import plain, read_cls_labels, read_sbd_mask, read_xml_names
from ..formats.files import entries
from ..formats.images.reader import SUFFIXES
from ..formats.names import clean, is_no_class, natural
from ..formats.stored.results import OWN_DATA
from ..formats.text import read_ids, read_text
from .base import VOC_PLACES, Sample, TaggedDataset
from .coco import INSTANCES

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
LIST_FOLDERS = 'ImageSets/Segmentation', 'ImageSets/SegmentationAug', 'list'
CLASS_LISTS = 'classes.txt', 'class_names.txt', 'labelmap.txt', 'labels.txt'


def find_voc_root(root: Path) -> Path | None:
    candidates = (root / place for place in VOC_PLACES)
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
        train, val: Names of lists in `ImageSets/Segmentation` or `Main`, or paths of `.txt` lists.
        tags: A `cls_labels.npy` to use in place of the XML files.
        sbd_root: SBD's folder with `cls/`, if it is not in a usual place.
        classes: In the order of their numbers. By default VOC's, unless the XML files name others.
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
        if any(self.root.glob(INSTANCES)) and not any(self.root.glob('Annotations/*.xml')):
            raise UserError(
                f'{self.root} holds COCO, and this config is for VOC. Take a config for COCO, such '
                'as coco_vgg16, or point --data-root at VOC2012.'
            )
        if root is None:
            raise UserError(f'{self.root} has no JPEGImages. Point --data-root at VOC2012.')
        self.root, self._xml_names = root, functools.cache(self._read_xml)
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
        self._images = _by_id(root / 'JPEGImages', SUFFIXES)
        self._choose_classes(classes)

    def _read_xml(self, name: str) -> list[str]:
        return read_xml_names(self.root / 'Annotations' / f'{name}.xml')

    def _own_names(self) -> list[str]:
        """The classes in the XML files, if they are not VOC's with a slip or two."""
        names: dict[str, str] = {}
        with contextlib.suppress(UserError):  # the check of the data reports these
            for image in (
                [] if self.tags_file else [*self.ids(self.train), *self._held_out(self.val)]
            ):
                with contextlib.suppress(UserError):
                    found = {plain(name): ' '.join(name.split()) for name in self._xml_names(image)}
                    names = found | names
                if len(names.keys() & set(VOC_CLASSES)) > len(VOC_CLASSES) / 2:
                    return []
        names = {key: name for key, name in names.items() if key and not is_no_class(name)}
        foreign = [key for key in names if not difflib.get_close_matches(key, VOC_CLASSES, 1, 0.65)]
        own = foreign or names.keys().isdisjoint(VOC_CLASSES)
        return sorted(names.values(), key=lambda name: natural(clean(name))) if own else []

    def _choose_classes(self, given: Sequence[str]) -> None:
        names = [given] if isinstance(given, str) else list(map(str, given))
        source = 'dataset.classes'
        if given is VOC_CLASSES:
            own, source = self._own_names(), 'the XML files'
            listed = [path for name in CLASS_LISTS if (path := self.root / name).is_file()]
            if listed and (own or self.tags_file):
                lines = (line.partition(':')[0] for line in read_text(listed[0]).split('\n'))
                own = [line.strip() for line in lines if line.strip() and not line.startswith('#')]
                own, source = [name for name in own if not is_no_class(name)], listed[0].name
            if not own or tuple(map(plain, own)) == VOC_CLASSES[1:]:
                own, source = names, 'VOC'
            names = own
        has_background = bool(names) and (
            is_no_class(names[0]) or plain(names[0]) in ('other', 'unknown')
        )
        self.classes = tuple(names if has_background else ['background', *names])
        self._numbers = {plain(name): number for number, name in enumerate(self.classes)}
        if source not in ('VOC', 'dataset.classes'):
            self.family, self.folds_names = OWN_DATA, True
        tags = self.tags_file.name if self.tags_file else 'Annotations/'
        self.description = f"VOC's layout; tags from {tags}, classes from {source}"

    def _locate(self, name: str) -> Path:
        return self.root / name if (self.root / name).exists() else Path(name).expanduser()

    @functools.cached_property
    def _masks(self) -> dict[str, Path]:
        """VOC's own masks come last and win: they are finer than SBD's."""
        masks = _by_id(self.sbd / 'cls', {'.mat'}) if self.sbd else {}
        for name in 'SegmentationClassAug', 'SegmentationClass':
            masks |= _by_id(self.root / name, {'.png'})
        return masks

    def find_list(self, split: str) -> Path | None:
        if split.lower().endswith('.txt'):
            return path if (path := self._locate(split)).is_file() else None
        folders = [self.root / name for name in LIST_FOLDERS]
        # VOC's own Main is another division of the images, so the two are never mixed.
        if not any(any(folder.glob('*.txt')) for folder in folders):
            folders = [self.root / 'ImageSets/Main', self.root / 'ImageSets']
        names = {'train_aug': [split, 'trainaug'], 'val': [split, 'valid']}.get(split, [split])
        paths = (folder / f'{name}.txt' for folder in folders for name in names)
        return next((path for path in paths if path.is_file()), None)

    def ids(self, split: str) -> list[str]:
        path = self.find_list(split)
        if path is None and split == 'train_aug':
            return self._build_train_aug()
        if path is None:
            lists = self.root / LIST_FOLDERS[0]
            known = _by_id(lists, {'.txt'}) or _by_id(self.root / 'ImageSets/Main', {'.txt'})
            wanted = (
                self._locate(split) if split.lower().endswith('.txt') else lists / f'{split}.txt'
            )
            raise UserError(f'There is no list {wanted}. {suggestion(split, known)}')
        counts = Counter(read_ids(path, self._images))
        if repeated := [name for name, count in counts.items() if count > 1]:
            self.warnings.append(f'{path} lists {repeated[0]} more than once. It is used once.')
        return list(counts)

    def _held_out(self, *splits: str | None) -> set[str]:
        return {
            name for split in splits if split and self.find_list(split) for name in self.ids(split)
        }

    def _build_train_aug(self) -> list[str]:
        """`train` and all of SBD, less `val` and `test`. Nothing is written into the data set."""
        others = (name for name in ('train', 'trainval', 'default') if self.find_list(name))
        held_out, first = self._held_out('val', 'test', self.val), next(others, None)
        if first is None and not (self.root / 'ImageSets').is_dir():
            return sorted(self._images.keys() - held_out)
        train = set(self.ids(first or 'train'))
        ids = (train | self._masks.keys()) - held_out
        if ids <= train and len(self._images) > len(train | held_out):
            self.warnings.append('There is no train_aug list and no SBD, so train is used alone.')
        return sorted(ids)

    def samples(self, split: str, with_tags: bool = False) -> list[Sample]:
        folder, ids, listed = self.root / 'JPEGImages', self.ids(split), None
        if with_tags and self.tags_file:
            listed = read_cls_labels(self.tags_file, len(self.classes))
        if split == self.train != 'test' and (leaks := self._held_out('test') & set(ids)):
            self.problems.append(f'{min(leaks)} is in both {split} and test. Keep it in one.')
        return [
            Sample(
                name,
                self._images.get(name) or folder / f'{name}.jpg',
                self._tags(name, listed) if with_tags else (),
                self._masks.get(name),
            )
            for name in ids
        ]

    def _tags(self, name: str, listed: dict[str | int, tuple[int, ...]] | None) -> tuple[int, ...]:
        if listed is not None:
            digits = name.replace('_', '')
            key = int(digits) if name not in listed and digits.isdecimal() else name
            if key not in listed:
                self.problems.append(f'{self.tags_file} has no tags for {name}.')
            return listed.get(key, ())
        try:
            names = self._xml_names(name)
        except UserError as error:
            self.problems.append(str(error))
            return ()
        self.problems += [
            f'{self.root / "Annotations" / name}.xml has the unknown class {each!r}. '
            f'{suggestion(each, self.classes)} For classes of your own, set dataset.classes.'
            for each in names
            if plain(each) not in self._numbers and not is_no_class(each)
        ]
        return tuple(sorted({self._numbers.get(plain(each), 0) for each in names} - {0}))

    def read_mask(self, sample: Sample) -> np.ndarray:
        if sample.mask and sample.mask.suffix.lower() == '.mat':
            return read_sbd_mask(sample.mask, len(self.classes))
        return super().read_mask(sample)

    def is_public(self, sample: Sample) -> bool:
        return self.classes == VOC_CLASSES and bool(
            re.fullmatch(r'20(0[7-9]|1[0-2])_\d{6}', sample.id)
        )

    def official(self, split: str) -> tuple[int, str | None] | None:
        name = Path(split).stem.replace('trainaug', 'train_aug')
        return OFFICIAL.get(name) if self.classes == VOC_CLASSES else None
