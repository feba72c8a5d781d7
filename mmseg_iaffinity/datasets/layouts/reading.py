"""What a layout's reader is given, and what it gives back."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...formats.sheets.tags import TagOptions


@dataclass(frozen=True)
class Options:
    """`TaggedFolder` describes these."""

    tags: TagOptions
    labels: str | None = None
    encoding: str | None = None
    unlisted: str = 'skip'


@dataclass(slots=True)
class Entry:
    """One image. `draw` gives its true mask, from the file `mask` and each class's number."""

    tags: set[str] = field(default_factory=set)
    splits: set[str] = field(default_factory=set)
    mask: Path | None = None
    draw: Callable[[Mapping[str, int]], np.ndarray] | None = None


@dataclass
class Reading:
    """
    Args:
        description: Completes "Read as: ".
        base: The folder that ids start from.
        used: The annotation files that were read.
        order: The classes, if the layout numbers them itself.
        found: Classes that it names, whether or not an image has them.
        texts: Names and cells as they are written, in which to find the classes' spelling.
        one_word: Whether a tag is a cell or a folder, where a word such as 'no' may mean none.
    """

    description: str
    base: Path
    used: set[Path] = field(default_factory=set)
    entries: dict[Path, Entry] = field(default_factory=lambda: defaultdict(Entry))
    order: list[str] | None = None
    found: set[str] = field(default_factory=set)
    texts: list[str] = field(default_factory=list)
    one_word: bool = False
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, image: Path, tags: set[str], split: str | None, by_folder: str | None) -> Entry:
        """`split` is what an annotation says, and `by_folder` what the image's place does."""
        if split == 'train' and by_folder in ('val', 'test'):
            self.problems.append(
                f'{image} is listed for training, but its folder says {by_folder}. Move it, or '
                'rename the folder.'
            )
        entry = self.entries[image]
        entry.tags |= tags
        entry.splits.update(filter(None, [split or by_folder]))
        return entry

    def leave_out(self, images: list[Path], source: object, unlisted: str, split: Callable) -> None:
        """Deal with those of `images` that no annotation names."""
        others = [image for image in images if image not in self.entries]
        for image in others if unlisted == 'background' else ():
            self.add(image, set(), None, split(image))
        if others and unlisted != 'background':
            self.warnings.append(
                f'{len(others):,} image(s) are not in {source} and are skipped, first '
                f'{others[0]}. If they show no class, set dataset.unlisted=background.'
            )
