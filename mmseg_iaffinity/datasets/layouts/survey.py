"""Every file of a folder, sorted into photographs, masks and possible annotations."""

import functools
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ...errors import UserError
from ...formats.files import entries, walk
from ...formats.images.reader import SUFFIXES
from ...formats.masks import looks_like_mask
from ...formats.names import folder_split, header_key
from ...formats.outputs import Outputs
from ...formats.stored.results import CORRECTIONS_NOTE
from .index import FileIndex

MASK_ENDING = re.compile(
    r'(?i)[_. -](masks?|seg(mentation)?|gt|labels?|labelids|anno(tation)?|truth)([_-]?\d+)?$'
)
MASK_FOLDER = re.compile(
    r'.*(masks?|groundtruths?|labels?|annotations?|trimaps?|segmentations?(class|object|maps?)?)'
    r'|gts?|gtfine|truths?|segs?|ann(dir|ot)?|targets?'
)


class Survey:
    """
    Args:
        ignore: Patterns of files and folders, from `root` down, to take no notice of.
    """

    def __init__(self, root: Path, ignore: Sequence[str]) -> None:
        self.root = root
        self.top = {path.name.lower(): path for path in entries(root)}
        ignored = {path for pattern in ignore for path in self._matches(pattern)}
        self.top = {name: path for name, path in self.top.items() if path not in ignored}
        by_folder: dict[Path, list[Path]] = defaultdict(list)
        self.others: list[Path] = []
        self.outputs: list[Path] = []  # of our commands, which people run in their data folder
        ours = Outputs()
        for path in walk(root, skip=lambda path: path in ignored or _is_run(path)):
            if ours.is_ours(path):
                self.outputs.append(path)
                continue
            is_image = os.path.splitext(path.name)[1].lower() in SUFFIXES
            (by_folder[path.parent] if is_image else self.others).append(path)
        self.top = {name: path for name, path in self.top.items() if not ours.is_ours(path)}
        self.masks: list[Path] = []  # in a folder called masks, to score with
        self.stray_masks: list[Path] = []
        self.images = self._without_masks(by_folder)
        self.split_of_folder = functools.cache(self._split_of_folder)
        self.index = functools.cache(self._index)
        self.sheets: dict[Path, list] = {}  # each file is parsed once

    def _matches(self, pattern: str) -> list[Path]:
        try:
            found = (
                [self.root / pattern]
                if (self.root / pattern).exists()
                else list(self.root.glob(pattern))
            )
        except (ValueError, NotImplementedError):
            found = []
        if not found:
            raise UserError(f'dataset.ignore: {self.root} has nothing like {pattern!r}.')
        return found

    def parts(self, path: Path) -> tuple[str, ...]:
        return path.parts[len(self.root.parts) :]

    def _without_masks(self, by_folder: dict[Path, list[Path]]) -> list[Path]:
        """A mask has a photograph of its name, and looks like a mask: `mask/` may be a class."""
        stems: dict[str, list[Path]] = defaultdict(list)
        for path in (path for paths in by_folder.values() for path in paths):
            stems[path.stem].append(path)
        looks = functools.cache(looks_like_mask)

        def has_twin(path: Path, named: bool = True) -> bool:
            twins = stems[path.stem] + stems.get(MASK_ENDING.sub('', path.stem), [])
            others = [twin for twin in dict.fromkeys(twins) if twin != path]
            # Drawings look like masks too, so without a telling name the twin must not.
            return bool(others) and looks(path) and (named or not all(map(looks, others[:3])))

        images: list[Path] = []
        for folder, paths in by_folder.items():
            names = [header_key(part) for part in self.parts(folder)]
            named = any(map(MASK_FOLDER.fullmatch, names))
            sample = paths[:: max(1, len(paths) // 3)]
            if names[:1] == ['masks'] or ('masks' in names and any(map(has_twin, sample))):
                self.masks += paths
            elif (any if named else all)(has_twin(path, named) for path in sample):
                self.stray_masks += paths
            else:
                for path in paths:
                    is_mask = MASK_ENDING.search(path.stem) and has_twin(path)
                    (self.stray_masks if is_mask else images).append(path)
        return images

    def image_names(self, mask: Path) -> Iterator[str]:
        """What the photograph of one of `masks` may be called, the likeliest first."""
        folders = self.parts(mask.parent)
        at = list(map(header_key, folders)).index('masks')
        for inner in ([], ['images']) if at == 0 else (['images'], []):
            for stem in mask.stem, MASK_ENDING.sub('', mask.stem):
                yield '/'.join([*folders[:at], *inner, *folders[at + 1 :], stem])

    def _split_of_folder(self, folder: Path) -> str | None:
        """If several folders above it name a split, the held-out one counts."""
        found = set(map(folder_split, self.parts(folder)))
        return next((split for split in ('test', 'val', 'train') if split in found), None)

    def split_of(self, path: Path) -> str | None:
        return self.split_of_folder(path.parent)

    def below(self, folder: Path, paths: Sequence[Path] | None = None) -> list[Path]:
        """The images, or those of `paths`, in and below `folder`."""
        depth = len(folder.parts)
        return [
            p for p in (self.images if paths is None else paths) if p.parts[:depth] == folder.parts
        ]

    @functools.cached_property
    def base(self) -> Path:
        """`images/` if it holds every photograph, and otherwise the root."""
        folder = self.top.get('images')
        return folder if folder and len(self.below(folder)) == len(self.images) else self.root

    def _index(self, folder: Path, split: str | None = None) -> FileIndex:
        images = self.below(folder)
        return FileIndex(folder, [p for p in images if not split or self.split_of(p) == split])

    def finder(self, annotation: Path, split: str | None) -> Callable[[str], list[Path]]:
        """Finds the images that a file names: beside it, in its split's folder, or anywhere."""
        base = self.top.get('images', self.root) if annotation.parent == self.root else self.base
        places: list[tuple[Path, str | None]] = [(base, None), (self.root, None)]
        places = [(self.root, split)] * bool(split) + places
        places = [(annotation.parent, None)] * (annotation.parent != self.root) + places
        places = list(dict.fromkeys(places))

        @functools.cache
        def find(name: str) -> list[Path]:
            return next((found for p in places if (found := self.index(*p).find(name))), [])

        return find

    def with_suffix(self, *suffixes: str) -> list[Path]:
        return [path for path in self.others if path.suffix.lower() in suffixes]

    def show(self, paths: Sequence[Path]) -> str:
        """Some files, as they are named from the root."""
        names = [
            '/'.join(self.parts(path)) if path.is_relative_to(self.root) else path.name
            for path in paths[:3]
        ]
        return ', '.join(names) + f' and {len(paths) - 3:,} more' * (len(paths) > 3)


def _is_run(path: Path) -> bool:
    """People run the commands inside their data folder, and a run's pictures are no photographs."""
    marks = 'run.json', CORRECTIONS_NOTE
    return not path.suffix and (
        path.name == 'work_dirs' or any((path / m).is_file() for m in marks)
    )
