"""What every data set offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import UserError
from ..formats.files import digest
from ..formats.images.reader import PLAIN, read_image
from ..formats.masks import UNKNOWN, read_mask
from ..formats.names import class_key

VOC_PLACES = '.', 'VOC2012', 'VOCdevkit/VOC2012'  # where VOC's own folders may be, in a data root


@dataclass(frozen=True, slots=True)
class Sample:
    """One image. `tags` are class indices, background left out; `mask` is for scoring only."""

    id: str
    image: Path
    tags: tuple[int, ...] = ()
    mask: Path | None = None


class TaggedDataset(ABC):
    """Images with tags to train on, and perhaps masks to score against.

    Args:
        data_root: The data set's folder.
        train: The split to train on.
        val: The held-out split, or None.
        name: What tables call the data, if its splits are not the official ones.
    """

    classes: tuple[str, ...]  # background first
    family = 'data'
    description = ''  # what it was read as, in words
    kind = 'objects'  # what its config takes it for, which the advice on its tags goes by
    has_background = True  # if not, every pixel is one of its image's tags
    pixels = PLAIN  # checking the data sets its window, if it has deep images and none is set
    unscored: tuple[str, ...] = ()  # held-out splits other than `val`
    folds_names = False  # whether another spelling of a class is the same class

    def __init__(self, data_root: str, train: str, val: str | None, name: str | None) -> None:
        if not isinstance(data_root, str | Path) or not Path(data_root).expanduser().is_dir():
            raise UserError(f'There is no data folder {data_root}. Give yours with --data-root.')
        self.root = Path(data_root).expanduser()
        self.train, self.val, self.name = train, val, name
        # Faults of single files are gathered, so that one check can report them all.
        self.problems: list[str] = []
        self.warnings: list[str] = []

    @abstractmethod
    def samples(self, split: str, with_tags: bool = False) -> list[Sample]:
        """The images of a split. Tags are read only when asked for, so `val` never has any."""

    def tags_hash(self, samples: Sequence[Sample]) -> str:
        names = list(map(class_key, self.classes)) if self.folds_names else self.classes
        return digest([names, [sample.tags for sample in samples]])

    def read_image(self, sample: Sample) -> np.ndarray:
        """(H, W, 3) uint8 RGB."""
        return read_image(sample.image, self.pixels)

    def read_mask(self, sample: Sample) -> np.ndarray:
        """(H, W) uint8 class indices, with 255 where the truth is unknown."""
        if sample.mask is None:
            raise UserError(f'{sample.image} has no true mask.')
        return self.known(self.read_mask_file(sample.mask, sample.tags))

    def read_mask_file(self, path: Path, tags: Sequence[int]) -> np.ndarray:
        """(H, W) uint8, for an image with these `tags`."""
        return read_mask(path, len(self.classes))

    @property
    def fewest_open_tags(self) -> int:
        """With fewer tags than this, they alone decide every pixel of an image."""
        return 1 if self.has_background else 2

    def known(self, mask: np.ndarray) -> np.ndarray:
        """`mask` (H, W) as it is scored. Where there is no background, 0 is unknown."""
        return mask if self.has_background else np.where(mask == 0, np.uint8(UNKNOWN), mask)

    def is_public(self, sample: Sample) -> bool:
        """Whether an image is from a public benchmark, and so may be shown in W&B unasked."""
        return False

    def official(self, split: str) -> tuple[int, str | None] | None:
        """The size, and hash of the sorted ids, of the official split of this name."""
        return None
