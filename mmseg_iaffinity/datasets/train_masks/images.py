"""Finds the image that a mask belongs to."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ...errors import UserError
from ..base import Sample
from ..checked import CheckedData
from ..layouts.index import UPLOAD_PREFIX, FileIndex
from ..layouts.survey import MASK_ENDING


def _loosely(name: str) -> str:
    """Labelling tools drop folders and suffixes, and replace spaces."""
    name = re.sub(r'_[a-z]+\.rf\.[0-9a-f]+$', '', UPLOAD_PREFIX.sub(r'\1', name))  # Roboflow's
    return re.sub(r'[\W_]+', '_', name.casefold()).strip('_')


def names_of_file(name: str) -> list[str]:
    """What the image of the file `name`, with its folders, may be called, likeliest first."""
    bare = os.path.splitext(name)[0]
    return [bare, MASK_ENDING.sub('', bare), re.sub(r'(_json)?/(label|img|label_viz)$', '', bare)]


def names_in_export(name: str) -> list[str]:
    return [name, name.rpartition('.')[0].replace('\\', '/') or name]


class Images:
    """The images of every split, by the names that people and their tools give them."""

    def __init__(self, data: CheckedData) -> None:
        self.splits = {role: split.samples for role, split in data.splits.items()}
        self.splits |= {name: data.dataset.samples(name) for name in data.dataset.unscored}
        self.places = {
            s.image: (r, i) for r, each in self.splits.items() for i, s in enumerate(each)
        }
        base = Path(os.path.commonpath([path.parent for path in self.places]))
        self.index, self.loose = FileIndex(base, self.places), defaultdict(list)
        for sample in (sample for each in self.splits.values() for sample in each):
            for key in {_loosely(sample.id), _loosely(sample.image.stem)}:
                self.loose[key].append(sample.image)

    def _find(self, names: Sequence[str]) -> list[Path]:
        matches = [self.index.find(name) for name in names]
        matches += [self.loose.get(_loosely(Path(name).name), []) for name in names]
        return next(filter(None, matches), [])

    def sample(self, names: Sequence[str]) -> Sample | None:
        """The one image of any split that has one of `names`."""
        if len(found := self._find(names)) != 1:
            return None
        role, index = self.places[found[0]]
        return self.splits[role][index]

    def training_image(self, names: Sequence[str], origin: str) -> int:
        if not (found := self._find(names)):
            raise UserError(
                f'{origin} is the mask of no image in the data set. Give it the name of its image. '
                'If that is new, add it to the training images first, with its tags.'
            )
        if len(found) > 1:
            raise UserError(f'{origin} could be the mask of {found[0]} or of {found[1]}.')
        role, index = self.places[found[0]]
        if role != 'train':
            raise UserError(
                f'{origin} is the mask of a {role} image, which must not be learned from. '
                'Leave the mask out, or move its image to train.'
            )
        return index
