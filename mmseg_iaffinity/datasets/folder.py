"""People's own photographs: `images/` with a `labels.csv`, or one folder for each class."""

import filecmp
import functools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mmseg.registry import DATASETS

from ..errors import UserError, suggestion
from ..formats.files import entries, read_bytes, walk
from ..formats.images import SUFFIXES, find_images
from ..formats.sheets import clean, read_sheet
from ..formats.tags import SPLITS, read_tags
from ..formats.text import decode
from .base import Sample, TaggedDataset


def _key(name: str) -> str:
    return clean(name.replace('\\', '/')).strip('\'"')


class FileIndex:
    """Finds a file by how people write its name: in any case, with or without folders or suffix."""

    def __init__(self, folder: Path, files: Iterable[Path]) -> None:
        self.folder = folder
        self._by_key: dict[str, list[Path]] = defaultdict(list)
        for path in files:
            relative = path.relative_to(folder)
            forms = {relative.as_posix(), relative.with_suffix('').as_posix()}
            keys = {_key(form) for form in forms} | {f'/{_key(n)}' for n in (path.name, path.stem)}
            if path.stem.isdecimal():  # spreadsheets drop leading zeros
                keys.add(f'#{int(path.stem)}')
            for key in keys:
                self._by_key[key].append(path)

    def find(self, name: str) -> list[Path]:
        """The files that `name` could mean, at the first reading that fits any."""
        parts = _key(name).split('/')
        keys = ['/'.join(parts[start:]) for start in range(len(parts))] + [f'/{parts[-1]}']
        if number := re.fullmatch(r'(\d{1,30})([.,]0+)?', parts[-1]):
            keys.append(f'#{int(number[1])}')
        found = next((self._by_key[key] for key in keys if key in self._by_key), [])
        return [path for path in found if name in (path.name, path.stem)] or found


@dataclass
class _Entry:
    tags: set[str] = field(default_factory=set)
    splits: set[str] = field(default_factory=set)


@DATASETS.register_module()
class TaggedFolder(TaggedDataset):
    """docs/own_data.md describes the folder.

    Args:
        labels: The CSV, if it is not `labels.csv`.
        classes: In the order of their numbers in the masks, from 1. By default those of
            `classes.txt`, or else all the tags in alphabetical order.
        encoding, tag_separator: Of the CSV, where they cannot be told from it.
        unlisted: Images that the CSV lacks are skipped, or with 'background' have no tags.
    """

    family = 'own data'

    def __init__(
        self,
        data_root: str,
        name: str | None = None,
        labels: str | None = None,
        classes: Sequence[str] | None = None,
        encoding: str | None = None,
        tag_separator: str | None = None,
        unlisted: str = 'skip',
    ) -> None:
        super().__init__(data_root, 'train', None, name)
        if unlisted not in ('skip', 'background'):
            raise UserError(f"dataset.unlisted must be 'skip' or 'background', not {unlisted!r}.")
        self._top = {path.name.lower(): path for path in entries(self.root)}
        self._images = self._top.get('images', self.root)
        self._entries: dict[Path, _Entry] = defaultdict(_Entry)
        listed = self._listed_classes(classes)
        sheets = [
            self._top[n] for n in ('labels.csv', 'labels.tsv', 'labels.txt') if n in self._top
        ]
        if sheet := self.root / labels if labels else next(iter(sheets), None):
            found = self._read_sheet(sheet, listed, encoding, tag_separator, unlisted)
        else:
            found = self._read_folders()
        names = listed or sorted(found, key=_natural)
        self.problems += [
            f'The tag {tag!r} is not among the listed classes. {suggestion(tag, names)}'
            for tag in sorted(found - set(names))
        ]
        self.classes = ('background', *names)
        splits = {split for entry in self._entries.values() for split in entry.splits}
        self.val = next((split for split in ('val', 'test') if split in splits), None)
        self._masks = self._match_masks()

    def _listed_classes(self, classes: Sequence[str] | None) -> list[str] | None:
        if classes is None and (path := self._top.get('classes.txt')):
            if (text := decode(read_bytes(path))) is None:
                raise UserError(f'{path} is not Unicode text. Save it as UTF-8.')
            classes = text.split('\n')
        names = dict.fromkeys(clean(str(name)).rstrip('.') for name in classes or ())
        return [name for name in names if name.strip('_') not in ('', 'background')] or None

    def _find_images(self, folder: Path) -> list[Path]:
        return [path for path in find_images(folder) if self._top.get('masks') not in path.parents]

    def _read_sheet(
        self,
        path: Path,
        classes: list[str] | None,
        encoding: str | None,
        separator: str | None,
        unlisted: str,
    ) -> set[str]:
        files = self._find_images(self._images)
        index = FileIndex(self._images, files)
        sheet = read_sheet(path, functools.cache(lambda cell: bool(index.find(cell))), encoding)
        table = read_tags(sheet, classes, separator)
        self.problems += table.problems
        self.warnings += table.warnings
        if sheet.guessed_encoding:
            self.warnings.append(
                f'{path} is not UTF-8, and is read as {sheet.guessed_encoding}. If the class names '
                'look wrong, save it as "CSV UTF-8" or set dataset.encoding.'
            )
        for row in table.rows:
            found, where = index.find(row.image), f'{path}, line {row.line}'
            if len(found) == 1:
                self._entries[found[0]].tags |= row.tags
                self._entries[found[0]].splits |= {row.split} if row.split else set()
            elif found:
                self.problems.append(f'{where}: {row.image!r} could be {found[0]} or {found[1]}.')
            else:
                self.problems.append(f'{where}: there is no image {row.image!r} in {self._images}.')
        if others := [file for file in files if file not in self._entries]:
            if unlisted == 'background':
                self._entries.update({file: _Entry() for file in others})
            else:
                self.warnings.append(
                    f'{len(others):,} image(s) are not in {path} and are skipped, first '
                    f'{others[0]}. If they show no class, set dataset.unlisted=background.'
                )
        return table.classes

    def _read_folders(self) -> set[str]:
        files = self._find_images(self._images)
        places = {path: path.relative_to(self._images).parts[:-1] for path in files}
        # `train` may be a class, so it is a split only where class folders are inside it.
        nested = [parts for parts in places.values() if parts]
        by_split = all(clean(p[0]) in SPLITS for p in nested) and any(len(p) > 1 for p in nested)
        namesakes: dict[tuple, list[Path]] = defaultdict(list)
        for path, parts in places.items():
            split = SPLITS[clean(parts[0])] if by_split and parts else 'train'
            folders = parts[by_split:]
            if not folders and split == 'train':
                self.warnings.append(f'{path} is in no class folder, and is skipped.')
                continue
            # A copy in a second class's folder is the same image, with a second tag.
            earlier = namesakes[split, path.name]
            same = next((other for other in earlier if filecmp.cmp(other, path, False)), path)
            earlier += [path] * (same is path)
            self._entries[same].tags |= {clean(name).rstrip('.') for name in folders[:1]} - {
                'background'
            }
            self._entries[same].splits.add(split)
        if not self._entries:
            raise UserError(
                f'{self.root} needs images/ with a labels.csv, or a folder for each class.'
            )
        return {tag for entry in self._entries.values() for tag in entry.tags}

    def _id(self, image: Path) -> str:
        return image.relative_to(self._images).with_suffix('').as_posix()

    def _match_masks(self) -> dict[Path, Path]:
        ids: dict[str, Path] = {}
        for image in self._entries:
            if (first := ids.setdefault(self._id(image), image)) is not image:
                self.problems.append(f'{first} and {image} have one id. Rename one.')
        if not (folder := self._top.get('masks')):
            return {}
        index, masks = FileIndex(self._images, self._entries), dict[Path, Path]()
        for mask in (path for path in walk(folder) if path.suffix.lower() in SUFFIXES):
            name = mask.relative_to(folder).with_suffix('').as_posix()
            found = index.find(name) or index.find(re.sub(r'[_.-]mask$', '', name))
            if not found:
                self.warnings.append(f'{mask} is the mask of no image, and is skipped.')
            elif len(found) > 1:
                self.problems.append(f'{mask} could be the mask of {found[0]} or of {found[1]}.')
            elif masks.setdefault(found[0], mask) is not mask:
                self.problems.append(f'{found[0]} has two masks, {masks[found[0]]} and {mask}.')
        return masks

    def samples(self, split: str, with_tags: bool = False) -> list[Sample]:
        if clean(split) not in SPLITS:
            raise UserError(f'The split must be train, val or test, not {split!r}.')
        numbers = {name: number for number, name in enumerate(self.classes)}
        found = [
            Sample(
                self._id(image),
                image,
                tuple(sorted(numbers[t] for t in entry.tags if t in numbers and with_tags)),
                self._masks.get(image),
            )
            for image, entry in self._entries.items()
            if SPLITS[clean(split)] in (entry.splits or {'train'})
        ]
        return sorted(found, key=lambda sample: sample.id)


def _natural(name: str) -> list[int | str]:
    """Sorts 2 before 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r'(\d+)', name))]
