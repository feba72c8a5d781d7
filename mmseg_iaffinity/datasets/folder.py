"""People's own images, in any of the layouts that `layouts` knows."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from mmseg.registry import DATASETS

from ..errors import UserError, listing, suggestion
from ..formats.edited_masks import read_white
from ..formats.images.bit_depth import Pixels
from ..formats.masks import UNKNOWN
from ..formats.names import SPLITS, class_key, clean, is_no_class, is_unlabeled, natural
from ..formats.sheets.tags import TagOptions
from ..formats.stored.results import OWN_DATA
from ..formats.text import as_unicode, read_text
from ..formats.unread import passed_over
from .base import Sample, TaggedDataset
from .layouts import LAYOUTS, read_layout
from .layouts.index import FileIndex
from .layouts.reading import Options
from .layouts.survey import Survey
from .vocabulary import negative_tags, spellings

KINDS = 'objects', 'cover', 'findings'
IGNORED = dict.fromkeys(['__ignore__', '_ignore_', 'ignore', 'ignored', 'void'], UNKNOWN)


def _texts(given: Iterable[object] | str | int) -> list[str]:
    """One name need not be in a list."""
    return list(map(str, [given] if isinstance(given, str | int) else given))


def _names(given: Iterable[object] | str | int) -> list[str]:
    """Cleaned, and each once."""
    return list(filter(None, dict.fromkeys(map(class_key, _texts(given)))))


@DATASETS.register_module()
class TaggedFolder(TaggedDataset):
    """docs/own_data.md describes the layouts.

    Args:
        labels: The sheet of tags, if there are several.
        classes: In the order of their numbers in the masks, from 1. By default those of
            `classes.txt` or of the export, or else all the tags in alphabetical order.
        encoding: Of the sheet, if it is not Unicode.
        tag_separator, tag_column: Of the sheet, where they cannot be told from it.
        unlisted: Images that no annotation names are skipped, or with 'background' have no tags.
        kind: 'objects', 'cover' or 'findings'.
        layout: One of `LAYOUTS`, if the folder could be several.
        ignore: Files and folders, or patterns of them, to take no notice of.
        no_class: More tags that mean an image has none, such as 'good'.
        uncertain: Whether -1 or n/a counts as 'yes' or 'no' in columns that also hold 0.
        white_masks: In a mask, 255 is the image's one class, and not unknown.
        window: The values that become black and white in images of more than 8 bits. By default
            the training images decide. With 'each', every image gets its own.
        bands: Those that become red, green and blue, from 1.
        unlabeled: Whether images tagged so are 'background', or are to 'skip' as nobody has looked.
    """

    family, folds_names = OWN_DATA, True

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
        window: Sequence[float] | str | None = None,
        bands: Sequence[int] | None = None,
        unlabeled: str | None = None,
    ) -> None:
        super().__init__(data_root, 'train', None, name)
        for key, value, choices in [
            ('unlisted', unlisted, ('skip', 'background')),
            ('unlabeled', unlabeled, (None, 'skip', 'background')),
            ('kind', kind, KINDS),
            ('layout', layout, (None, *LAYOUTS)),
            ('uncertain', uncertain, (None, 'yes', 'no')),
            ('white_masks', white_masks, (False, True)),
        ]:
            if value not in choices:
                raise UserError(f'dataset.{key} must be one of {choices}, not {value!r}.')
        self.kind, self.has_background, self.white_masks = kind, kind != 'cover', white_masks
        try:
            self.pixels = Pixels(window, bands)
        except UserError as error:
            raise UserError(f'dataset.window or dataset.bands: {error}') from None
        survey = Survey(self.root, [ignore] if isinstance(ignore, str) else list(map(str, ignore)))
        self._kept = [n for n in _names(classes or ()) if n.strip('_') not in ('', 'background')]
        self._no_class = set(_names(no_class))
        listed, written = self._kept, _texts(classes or ())
        lists = [path for path in survey.others if path.name == 'classes.txt']
        path = survey.top.get('classes.txt') or (lists[0] if len(lists) == 1 else None)
        if classes is None and path:
            written = read_text(path).split('\n')
            listed = [name for name in _names(written) if name.strip('_')]
        separator = ' ' if tag_separator == 'space' else tag_separator  # a shell drops ' '
        column = None if tag_column is None else str(tag_column)
        tags = TagOptions(listed or None, separator, column, uncertain)
        unread = passed_over(survey.others)
        try:
            reading = read_layout(survey, Options(tags, labels, encoding, unlisted), layout)
        except UserError as error:  # those files are the likelier cause, so they come first
            raise UserError('\n  '.join([*unread, str(error)])) from None
        reading.warnings[:0] = unread
        reading.problems[:0] = unread if reading.problems else []
        self._entries, self._base = dict(reading.entries), reading.base
        self.description = reading.description
        self.problems, self.warnings = reading.problems, reading.warnings
        skipped = self._unlabeled(unlabeled)
        found = reading.found.union(*(entry.tags for entry in self._entries.values()))
        if reading.one_word and self.has_background:
            self._drop_negatives(listed)
        self._name_classes(listed or reading.order or sorted(found, key=natural), found)
        spelled = spellings(self._numbers, reading.texts, separator)
        spelled |= spellings(self._numbers, written, None)
        self.classes = ('background', *(spelled.get(name, name) for name in self.classes[1:]))
        self.problems += [
            f'The name of the class {as_unicode(name)} is not UTF-8. Rename its folder, or unpack '
            'the archive again with its encoding, as in `unzip -O gbk`.'
            for name in self.classes
            if as_unicode(name) != name
        ]
        splits = {split for entry in self._entries.values() for split in entry.splits}
        self.val = next((split for split in ('val', 'test') if split in splits), None)
        self.unscored = ('test',) * ({'val', 'test'} <= splits)
        self._check_images(survey)
        self._match_masks(survey)
        for image in skipped:
            del self._entries[image]

    def _unlabeled(self, meaning: str | None) -> list[Path]:
        """Returns the images to skip."""
        found = [
            image
            for image, entry in self._entries.items()
            if entry.tags
            and all(map(is_unlabeled, entry.tags - self._no_class or {''}))
            and entry.tags.isdisjoint(self._kept)
        ]
        if found and meaning is None:
            self.warnings.append(
                f'{len(found):,} image(s) are tagged as unlabeled, first {found[0]}, and are read '
                'as showing no class. If nobody has looked at them yet, set '
                'dataset.unlabeled=skip. If they are empty, dataset.unlabeled=background says so.'
            )
        return found if meaning == 'skip' else []

    def _drop_negatives(self, listed: Sequence[str]) -> None:
        """A list of classes sets the masks' numbers, so what it names stays."""
        rows = [
            {tag for tag in entry.tags if not is_no_class(tag)} - self._no_class
            for entry in self._entries.values()
        ]
        names = sorted(set[str]().union(*rows), key=natural)
        negatives = negative_tags(rows)
        if kept := sorted(negatives & {*listed} - {*self._kept}):
            self.warnings.append(
                f'{kept[0]!r} is a class to segment, as classes.txt lists it. If it means that '
                f'nothing is there, set dataset.no_class=[{kept[0]}].'
            )
        if dropped := sorted(negatives - {*listed}):
            self._no_class.update(dropped)
            self.warnings.append(
                f'{listing(map(repr, dropped))} is read as "nothing there", and is no class. If it '
                f'is something to segment, set dataset.classes=[{",".join(names[:8])}'
                f'{",..." * (len(names) > 8)}].'
            )
        elif '0' in names and not listed:
            self.warnings.append(
                "'0' is read as a class. If it means that nothing is there, set "
                'dataset.no_class=[0].'
            )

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
        if made := [path for path in survey.outputs if path.suffix == '.png']:
            self.warnings.append(
                f'{len(made):,} picture(s) were made by this program, and are neither images nor '
                f'true masks here, first {made[0]}.'
            )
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
                return self.known(entry.draw(IGNORED | self._numbers))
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
        marked = read_white(path)
        if marked.any() and len(self.classes) > 2 and len(tags) != 1:
            raise UserError(
                f'{path} is black and white, and its image has {len(tags)} tags, so white '
                'names no one class. Save class numbers.'
            )
        return marked * np.uint8(tags[0] if tags else 1)
