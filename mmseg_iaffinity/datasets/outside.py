"""Another method's masks or maps for a split, in whichever way they number the classes."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

import cv2
import numpy as np

from ..errors import UserError
from ..formats.annotations.cams import read_cams
from ..formats.masks import UNKNOWN, class_areas, read_mask
from .base import Sample, TaggedDataset
from .detect import files_for
from .sampling import evenly

LOOKED_AT = 200  # files, to tell their numbering
CATEGORY_IDS, FROM_BACKGROUND = "COCO's category ids", 'scores whose key 0 is the background'
FROM_ZERO = 'classes that are numbered from 0'


class OutsideFiles:
    """A `.png` mask or an `.npy` of maps for each of `samples`. One without objects needs none.

    Args:
        present: Gives the classes that an image has, by its place among `samples`. The files are
            read in the numbering that agrees best with them.
    """

    def __init__(
        self,
        folder: Path,
        samples: Sequence[Sample],
        dataset: TaggedDataset,
        present: Callable[[int], Collection[int]],
    ) -> None:
        self.folder, self.count, self.present = folder, len(dataset.classes), present
        self.suffix, self.paths = files_for(samples, folder, lambda index: not present(index))
        numbers = range(1, self.count)
        ids = dict(zip(getattr(dataset, 'category_ids', ()), numbers))
        # By the name of a numbering: the class of each value or key. The usual one has no name.
        self._tables: dict[str, Mapping[int, int]]
        if self.suffix == '.png':
            self._tables = {'': dict(zip(numbers, numbers)) | {0: 0}, CATEGORY_IDS: ids | {0: 0}}
            if not dataset.has_background:  # others then give it no number
                self._tables[FROM_ZERO] = dict(enumerate(numbers))
        else:
            own = {number: number for number in range(self.count)}
            self._tables = {'': dict(enumerate(numbers)), FROM_BACKGROUND: own, CATEGORY_IDS: ids}
        if all(key == number for key, number in ids.items()):
            del self._tables[CATEGORY_IDS]
        self._limit = max(self.count, max(ids, default=0) + 1)

    def _values(self, path: Path) -> np.ndarray:
        try:
            return read_mask(path, self._limit)
        except UserError as error:
            hint = ' If these are probabilities, threshold them first.' * (
                'the value' in str(error)
            )
            raise UserError(f'{error}{hint}') from None

    @functools.cached_property
    def _keys(self) -> dict[int, set[int]]:
        """The values or keys in some of the files."""

        def keys(path: Path) -> set[int]:
            if self.suffix == '.npy':
                return set(read_cams(path))
            return set(np.flatnonzero(class_areas(self._values(path))[:UNKNOWN]).tolist())

        found = [(index, path) for index, path in enumerate(self.paths) if path]
        return {found[n][0]: keys(found[n][1]) for n in evenly(range(len(found)), LOOKED_AT)}

    def _agreement(self, name: str) -> tuple[int, int]:
        """How many of the files' classes their images have, and how many they lack."""
        table, agrees = self._tables[name], list[bool]()
        for index, keys in self._keys.items():
            if name == FROM_BACKGROUND and 0 not in keys:
                return 0, 1 << 30
            present = self.present(index)
            agrees += [table.get(key) in present for key in keys if table.get(key) != 0]
        return sum(agrees), len(agrees) - sum(agrees)

    @functools.cached_property
    def numbering(self) -> str:
        """The name of the files' numbering, or '' for the usual one."""
        if len(self._tables) == 1:
            return ''
        found = {name: self._agreement(name) for name in self._tables}
        best, second = sorted(found, key=lambda name: found[name][1] - found[name][0])[:2]
        used = set().union(*self._keys.values())
        differ = any(self._tables[best].get(k) != self._tables[second].get(k) for k in used)
        if differ and found[best] == found[second] and found[best][0]:
            raise UserError(
                f'The files in {self.folder} may hold {best or "the usual class numbers"} or '
                f'{second}: both fit their images equally. Save them as masks that number the '
                'classes as check-data lists them.'
            )
        right, wrong = found[best]  # a file may hold a map for every class, which tells nothing
        return best if right > wrong * (self.suffix == '.npy') else ''

    @property
    def are_cams(self) -> bool:
        """Whether they have no background, and so need a threshold."""
        return self.suffix == '.npy' and self.numbering != FROM_BACKGROUND

    def notes(self) -> list[str]:
        """What is unusual about them, and how much they contradict their images."""
        notes = [f'{self.folder} is read as {self.numbering}.'] * bool(self.numbering)
        if missing := self.paths.count(None):
            notes.append(f'{missing:,} image(s) with no object have no file, and are background.')
        right, wrong = self._agreement(self.numbering)
        return notes + [
            f'Warning: {wrong / max(right + wrong, 1):.0%} of the classes in the files of '
            f'{self.folder} are not in their images. Do they number the classes as check-data '
            'lists them?'
        ] * (wrong > right)

    def _class_of(self, key: int, path: Path) -> int:
        if (number := self._tables[self.numbering].get(key)) is None:
            raise UserError(
                f'{path} has the class {key}, which is none of the {self.count - 1} in '
                f'{self.numbering or "the usual numbering"}, as the other files have it.'
            )
        return number

    def maps(self, index: int) -> dict[int, np.ndarray]:
        """float32 (h, w) by class."""
        path = self.paths[index]
        return {self._class_of(k, path): v for k, v in read_cams(path).items()} if path else {}

    def strongest(self, index: int, size: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The best class (H, W) of the maps at `size`, and its value. A CAM's peak is 1."""
        labels, most = np.zeros(size, np.uint8), np.zeros(size, np.float32)
        for number, found in self.maps(index).items():
            found = found / max(found.max(), 1e-5) if self.are_cams else found
            found = cv2.resize(found, tuple(size[::-1]), interpolation=cv2.INTER_LINEAR)
            labels[found > most] = number
            most = np.maximum(most, found)
        return labels, most

    def mask(self, index: int, size: Sequence[int]) -> np.ndarray:
        """uint8 classes. A file of a mask keeps its own size, and anything else gets `size`."""
        if not (path := self.paths[index]) or self.suffix == '.npy':
            return self.strongest(index, size)[0]
        values, table = self._values(path), np.full(256, UNKNOWN, np.uint8)
        for value in np.flatnonzero(class_areas(values)[:UNKNOWN]).tolist():
            table[value] = self._class_of(value, path)
        return table[values]
