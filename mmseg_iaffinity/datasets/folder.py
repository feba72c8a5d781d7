"""People's own images, in any of the layouts that `layouts` knows."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from mmseg.registry import DATASETS

from ..errors import UserError, listing, suggestion
from ..formats.masks import read_mask
from ..formats.names import SPLITS, clean, is_no_class, natural
from ..formats.results import OWN_DATA
from ..formats.tags import TagOptions
from ..formats.text import read_text
from .base import KINDS, Sample, TaggedDataset
from .layouts import LAYOUTS, read_layout
from .layouts.index import FileIndex
from .layouts.reading import Options
from .layouts.survey import Survey


def _names(given: Iterable[object] | str | int) -> list[str]:
    """Cleaned and each once. One name need not be in a list."""
    every = [given] if isinstance(given, str | int) else given
    return [name for name in dict.fromkeys(clean(str(n)).rstrip('.') for n in every) if name]


@DATASETS.register_module()
class TaggedFolder(TaggedDataset):
    """docs/own_data.md describes the layouts.

    Args:
        labels: The sheet of tags, if there are several.
        classes: In the order of their numbers in the masks, from 1. By default those of
            `classes.txt` or of the export, or else all the tags in alphabetical order.
        encoding, tag_separator, tag_column: Of the sheet, where they cannot be told from it.
        unlisted: Images that no annotation names are skipped, or with 'background' have no tags.
        kind: 'objects', 'cover' or 'findings'.
        layout: One of `LAYOUTS`, if the folder could be several.
        ignore: Files and folders, or patterns of them, to take no notice of.
        no_class: More tags that mean an image has none, such as 'good'.
        uncertain: Whether -1 counts as 'yes' or 'no' in columns that also hold 0.
        white_masks: In a mask, 255 is the image's one class, and not unknown.
    """

    family = OWN_DATA

    def __init__(
        self,
        data_root: str,
        name: str | None = None,
        labels: str | None = None,
        classes: Sequence[str] | None = None,
        encoding: str | None = None,
        tag_separator: str | None = None,
        unlisted: str = 'skip',
        kind: str = 'objects',
        *,
        layout: str | None = None,
        tag_column: str | None = None,
        ignore: Sequence[str] = (),
        no_class: Sequence[str] = (),
        uncertain: str | None = None,
        white_masks: bool = False,
    ) -> None:
        super().__init__(data_root, 'train', None, name)
        for key, value, choices in [
            ('unlisted', unlisted, ('skip', 'background')),
            ('kind', kind, KINDS),
            ('layout', layout, (None, *LAYOUTS)),
            ('uncertain', uncertain, (None, 'yes', 'no')),
            ('white_masks', white_masks, (False, True)),
        ]:
            if value not in choices:
                raise UserError(f'dataset.{key} must be one of {choices}, not {value!r}.')
        self.kind, self.white_masks = kind, white_masks
        survey = Survey(self.root, [ignore] if isinstance(ignore, str) else list(map(str, ignore)))
        self._kept = [n for n in _names(classes or ()) if n.strip('_') not in ('', 'background')]
        self._no_class = set(_names(no_class))
        listed = self._kept
        lists = [path for path in survey.others if path.name == 'classes.txt']
        path = survey.top.get('classes.txt') or (lists[0] if len(lists) == 1 else None)
        if classes is None and path:
            listed = [name for name in _names(read_text(path).split('\n')) if name.strip('_')]
        separator = ' ' if tag_separator == 'space' else tag_separator  # a shell drops ' '
        column = None if tag_column is None else str(tag_column)
        tags = TagOptions(listed or None, separator, column, uncertain)
        reading = read_layout(survey, Options(tags, labels, encoding, unlisted), layout)
        self._entries, self._base = dict(reading.entries), reading.base
        self.description, self.problems, self.warnings = (
            reading.description,
            reading.problems,
            reading.warnings,
        )
        found = reading.found.union(*(entry.tags for entry in self._entries.values()))
        self._name_classes(listed or reading.order or sorted(found, key=natural), found)
        splits = {split for entry in self._entries.values() for split in entry.splits}
        self.val = next((split for split in ('val', 'test') if split in splits), None)
        self.unscored = ('test',) * ({'val', 'test'} <= splits)
        self._check_images(survey)
        self._match_masks(survey)

    def _name_classes(self, names: Sequence[str], found: set[str]) -> None:
        dropped = {
            name
            for name in (*names, *found)
            if (is_no_class(name) and name not in self._kept) or name in self._no_class
        }
        names = [name for name in names if name not in dropped]
        self.problems += [
            f'The tag {tag!r} is not among the listed classes. {suggestion(tag, names)}'
            for tag in sorted(found - dropped - set(names))
        ]
        if dropped - {'background'}:
            self.description += (
                f'; dropped as no class: {listing(sorted(dropped - {"background"}))}'
            )
        self.classes = ('background', *names)
        self._numbers = {name: number for number, name in enumerate(names, 1)}

    def _id(self, image: Path) -> str:
        return '/'.join([*image.parts[len(self._base.parts) : -1], image.stem])

    def _check_images(self, survey: Survey) -> None:
        ids: dict[str, Path] = {}
        for image, entry in self._entries.items():
            if (first := ids.setdefault(self._id(image), image)) is not image:
                self.problems.append(f'{first} and {image} have one id. Rename one.')
            if entry.splits >= {'train', 'test'} and self.val != 'test':
                self.problems.append(f'{image} is in both train and test. Keep it in one.')
        if self._base.name == 'JPEGImages':
            return
        inside = set(survey.below(self._base))
        if outside := [image for image in survey.images if image not in inside]:
            self.warnings.append(
                f'{len(outside):,} image(s) are outside {self._base} and are skipped, first '
                f'{outside[0]}.'
            )
        if strays := survey.stray_masks:
            self.warnings.append(
                f'{len(strays):,} image(s) are masks, and are not trained on, first {strays[0]}. '
                f'To score with them, move them to {self.root / "masks"}.'
            )

    def _match_masks(self, survey: Survey) -> None:
        """A file in a folder called masks takes the place of any polygons."""
        index = FileIndex(self._base, self._entries if survey.masks else ())
        masks: dict[Path, Path] = {}
        for mask in survey.masks:
            matches = filter(None, map(index.find, survey.image_names(mask)))
            found = min(matches, key=len, default=[])
            if not found:
                self.warnings.append(f'{mask} is the mask of no image, and is skipped.')
            elif len(found) > 1:
                self.problems.append(f'{mask} could be the mask of {found[0]} or of {found[1]}.')
            elif masks.setdefault(found[0], mask) is not mask:
                self.problems.append(f'{found[0]} has two masks, {masks[found[0]]} and {mask}.')
        for image, mask in masks.items():
            self._entries[image].mask, self._entries[image].draw = mask, None

    def _tags(self, image: Path) -> tuple[int, ...]:
        return tuple(
            sorted(self._numbers[t] for t in self._entries[image].tags if t in self._numbers)
        )

    def samples(self, split: str, with_tags: bool = False) -> list[Sample]:
        if not (wanted := SPLITS.get(clean(split))):
            raise UserError(f'The split must be train, val or test, not {split!r}.')
        found = [
            Sample(self._id(image), image, self._tags(image) if with_tags else (), entry.mask)
            for image, entry in self._entries.items()
            if wanted in (entry.splits or {'train'})
        ]
        return sorted(found, key=lambda sample: sample.id)

    def read_mask(self, sample: Sample) -> np.ndarray:
        entry = self._entries.get(sample.image)
        if entry and entry.draw:
            try:
                return self.known(entry.draw(self._numbers))
            except UserError:
                raise
            except Exception as error:  # pycocotools raises bare Exceptions
                raise UserError(
                    f'{sample.mask}: a shape of {sample.id} is broken ({error}).'
                ) from None
        if not (self.white_masks and sample.mask):
            return super().read_mask(sample)
        return self.known(self.read_mask_file(sample.mask, self._tags(sample.image)))

    def read_mask_file(self, path: Path, tags: Sequence[int]) -> np.ndarray:
        if not self.white_masks:
            return super().read_mask_file(path, tags)
        marked = read_mask(path, 2) > 0
        if marked.any() and len(self.classes) > 2 and len(tags) != 1:
            raise UserError(
                f'{path} is black and white, and its image has {len(tags)} tags, so white '
                'names no one class. Save class numbers.'
            )
        return marked * np.uint8(tags[0] if tags else 1)
