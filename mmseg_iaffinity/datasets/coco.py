"""COCO 2014 or 2017 as it is downloaded."""

from pathlib import Path

import numpy as np
from mmseg.registry import DATASETS

from ..errors import UserError, listing, suggestion
from ..formats.annotations.coco import CocoImage, read_instances
from .base import Sample, TaggedDataset

OFFICIAL_SIZES = {'train2014': 82783, 'val2014': 40504, 'train2017': 118287, 'val2017': 5000}


@DATASETS.register_module()
class TaggedCOCO(TaggedDataset):
    """Tags and scoring masks both come from `annotations/instances_SPLIT.json`.

    Args:
        year: 2014 or 2017. By default 2014, as in the paper, unless only 2017 is there.
        train, val: 'train' and 'val' stand for that year's; 'val2017' and the like work too.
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
        self.year = year or (2014 if any(self.root.glob('annotations/instances*2014*')) else 2017)
        self.family = f'COCO {self.year}'
        self._images: dict[Path, dict[str, CocoImage]] = {}
        self.classes = ()
        self._dropped: list[str] = []
        self.description = f"COCO's layout; tags and classes from {self._load(train).name}"
        if dropped := set(self._dropped) - {'background'}:
            self.description += f'; dropped as no class: {listing(sorted(dropped))}'

    def _full(self, split: str) -> str:
        return f'{split}{self.year}' if split in ('train', 'val') else split

    def _load(self, split: str) -> Path:
        path = self.root / 'annotations' / f'instances_{self._full(split)}.json'
        if not path.is_file():
            known = [p.stem.removeprefix('instances_') for p in path.parent.glob('instances_*')]
            hint = suggestion(split, known) if known else 'Point --data-root at the COCO folder.'
            raise UserError(f'There is no {path}. {hint}')
        if path not in self._images:
            classes, images = read_instances(path, dropped=self._dropped)
            if self.classes and classes != self.classes:
                raise UserError(f'{path} has other categories than the training split.')
            self.classes = classes
            self._images[path] = {str(Path(i.file_name).with_suffix('')): i for i in images}
        return path

    def samples(self, split: str, with_tags: bool = False) -> list[Sample]:
        path, folder = self._load(split), self.root / self._full(split)
        if (self.root / 'images' / folder.name).is_dir():
            folder = self.root / 'images' / folder.name
        return [
            Sample(
                name,
                folder / image.file_name,
                image.tags if with_tags else (),
                path if image.outlined else None,
            )
            for name, image in self._images[path].items()
        ]

    def read_mask(self, sample: Sample) -> np.ndarray:
        image = self._images[sample.mask or Path()][sample.id]
        try:
            return image.mask()
        except Exception as error:  # pycocotools raises bare Exceptions
            raise UserError(f'{sample.mask}: a shape of {sample.id} is broken ({error}).') from None

    def official(self, split: str) -> tuple[int, str | None] | None:
        size = OFFICIAL_SIZES.get(self._full(split))
        return (size, None) if size else None
