"""COCO 2014 or 2017 as it is downloaded."""

import re
from pathlib import Path

import numpy as np
from mmseg.registry import DATASETS

from ..errors import UserError, listing, suggestion
from ..formats.annotations.coco import CocoImage, read_instances
from ..formats.text import read_ids
from .base import VOC_PLACES, Sample, TaggedDataset

INSTANCES = '[Aa]nnotations/instances_*20[0-9][0-9].json'
IMAGE_FOLDERS = 'images', '.', 'JPEGImages', 'ImageSets'  # as peers have their users keep them
OFFICIAL_SIZES = {'train2014': 82783, 'val2014': 40504, 'train2017': 118287, 'val2017': 5000}


def _number(name: str) -> str:
    """Lists name an image in full, or by its number with or without zeros before it."""
    return last.lstrip('0') if (last := name.rpartition('_')[2]).isdigit() else name


@DATASETS.register_module()
class TaggedCOCO(TaggedDataset):
    """Tags and scoring masks both come from `annotations/instances_SPLIT.json`.

    Args:
        year: 2014 or 2017. By default 2014, as in the paper, unless only 2017 is there.
        train, val: 'train' and 'val' stand for that year's; 'val2017' and the like work too.
            So does the path of a `.txt` list of images from one of them.
    """

    def __init__(
        self,
        data_root: str,
        train: str = 'train',
        val: str | None = 'val',
        name: str | None = None,
        year: int | None = None,
    ) -> None:
        super().__init__(data_root, train, val, name)
        files = sorted(self.root.glob(INSTANCES))
        if not files and any((self.root / place / 'Annotations').is_dir() for place in VOC_PLACES):
            raise UserError(
                f'{self.root} holds VOC, and this config is for COCO. Take a config for VOC, such '
                "as voc_vgg16, or point --data-root at COCO's folder."
            )
        self.annotations = files[0].parent if files else self.root / 'annotations'
        self.year = year or (2014 if any(self.annotations.glob('instances*2014*')) else 2017)
        self.category_ids: list[int] = []  # of the classes after the background
        self.family = f'COCO {self.year}'
        self._images: dict[Path, dict[str, CocoImage]] = {}
        self.classes = ()
        self._dropped: list[str] = []
        self.description = f"COCO's layout; tags and classes from {self._listed(train)[0].name}"
        if dropped := set(self._dropped) - {'background'}:
            self.description += f'; dropped as no class: {listing(sorted(dropped))}'

    def _full(self, split: str) -> str:
        return f'{split}{self.year}' if split in ('train', 'val') else split

    def _path(self, split: str) -> Path:
        return self.annotations / f'instances_{self._full(split)}.json'

    def _load(self, split: str) -> Path:
        if not (path := self._path(split)).is_file():
            known = [p.stem.removeprefix('instances_') for p in path.parent.glob('instances_*')]
            hint = suggestion(split, known) if known else 'Point --data-root at the COCO folder.'
            raise UserError(f'There is no {path}. {hint}')
        if path not in self._images:
            found = read_instances(path)
            if self.classes and found.classes != self.classes:
                raise UserError(f'{path} has other categories than the training split.')
            self.classes, self.category_ids, self._dropped = found.classes, found.ids, found.dropped
            self._images[path] = {str(Path(i.file_name).with_suffix('')): i for i in found.images}
        return path

    def _listed(self, split: str) -> tuple[Path, list[str]]:
        """A split's file of instances, and the ids of its images."""
        if not split.lower().endswith('.txt'):
            return (path := self._load(split)), list(self._images[path])
        file = self.root / split if (self.root / split).is_file() else Path(split).expanduser()
        if not file.is_file() or not (ids := read_ids(file)):
            raise UserError(f'There is no list {file}, or it is empty.')
        sources = [name for name in ('train', 'val') if self._path(name).is_file()] or ['train']
        lacking: list[list[str]] = []
        for path in map(self._load, sources):
            known = {_number(name): name for name in self._images[path]}
            lacking.append([name for name in ids if _number(name) not in known])
            if not lacking[-1]:
                return path, list(dict.fromkeys(known[_number(name)] for name in ids))
        raise UserError(
            f'{file} lists {min(lacking, key=len)[0]}, which is not in the same '
            f'instances_*{self.year}.json as the others. A list holds images of one split.'
        )

    def samples(self, split: str, with_tags: bool = False) -> list[Sample]:
        path, ids = self._listed(split)
        full, images = path.stem.removeprefix('instances_'), self._images[path]
        names = full, full.rstrip('0123456789')
        folders = [self.root / parent / name for name in names for parent in IMAGE_FOLDERS]
        folder = next(filter(Path.is_dir, [*folders, self.root / 'JPEGImages']), self.root / full)
        return [
            Sample(
                name,
                folder / images[name].file_name,
                images[name].tags if with_tags else (),
                path if images[name].outlined else None,
            )
            for name in ids
        ]

    def read_mask(self, sample: Sample) -> np.ndarray:
        image = self._images[sample.mask or Path()][sample.id]
        image.check_size(sample.image)
        try:
            return image.mask()
        except Exception as error:  # pycocotools raises bare Exceptions
            raise UserError(f'{sample.mask}: a shape of {sample.id} is broken ({error}).') from None

    def is_public(self, sample: Sample) -> bool:
        has_its_classes = len(self.classes) == 81 and self.classes[1::79] == (
            'person',
            'toothbrush',
        )
        return has_its_classes and bool(re.fullmatch(r'(COCO_[a-z]+2014_)?0{6}\d{6}', sample.id))

    def official(self, split: str) -> tuple[int, str | None] | None:
        size = OFFICIAL_SIZES.get(self._full(split))
        return (size, None) if size else None
