"""One folder for each class."""

import filecmp
import re
from collections import defaultdict
from pathlib import Path

from ...errors import UserError, listing
from ...formats.names import clean, folder_split, header_key, is_no_class
from .reading import Options, Reading
from .survey import Survey

LAYOUT_PART = re.compile(
    r'(jpeg|png|raw|all)?(image|img)s?(dir)?|labels?|annotations?|masks|data(set)?|imagesets'
    r'|segmentation(s|class|object)?(aug)?|(ground)?truths?|gt|obj(train|valid)data'
)
NEEDS = (
    'images/ with a labels.csv, a folder for each class, or an export that docs/own_data.md lists'
)
IF_A_CLASS = (
    'If it is a class, list the classes in classes.txt; to leave it out, set dataset.ignore.'
)


def claim(survey: Survey, options: Options) -> list[Path]:
    return []  # they are what is left when no annotation file says otherwise


def _splits_come_first(places: set[tuple[str, ...]], listed: set[str]) -> bool:
    """`train` may be a class, but not if every folder beside it is a split too."""
    tops = {parts[0] for parts in places if parts}
    return bool(tops) and all(folder_split(top) and clean(top) not in listed for top in tops)


def _check_names(folders: dict[str, Path], listed: set[str]) -> None:
    """Refuse a class that is named like a split or a part of a layout."""
    splits = [name for name in folders if folder_split(name)]
    # A vehicle, and the opposite of invalid.
    innocent = splits == ['train'] or (splits == ['valid'] and 'invalid' in folders)
    misnamed = [
        folder
        for name, folder in folders.items()
        if (name in splits and not innocent) or LAYOUT_PART.fullmatch(header_key(name))
        if name not in listed
    ]
    if misnamed:
        raise UserError(
            f'{listing(misnamed, 4)} would be a class, but is named like a split or a part of a '
            f'layout, and no labels.csv or other file gives tags to its images. {IF_A_CLASS}'
        )


def _check_depth(base: Path, places: set[tuple[str, ...]], listed: set[str]) -> None:
    tops, inner = ({parts[n] for parts in places if len(parts) > n} for n in (0, 1))
    if len(tops) == 1 and len(inner) > 1 and clean(top := min(tops)) not in listed:
        raise UserError(
            f'{base / top} could be the one class, or hold the classes {listing(sorted(inner))}. '
            f'For the latter, give it as --data-root. {IF_A_CLASS}'
        )


def read(survey: Survey, options: Options, files: list[Path]) -> Reading:
    base, listed = survey.top.get('images', survey.root), set(options.tags.classes or ())
    if apart := [mask for mask in survey.stray_masks if not survey.below(mask.parent)][:1]:
        raise UserError(
            f'{apart[0].parent} holds masks, which would be trained on as a class. Move them to '
            f'{survey.root / "masks"} to score with them, or leave them out with dataset.ignore.'
        )
    images = survey.below(base)
    places = {folder: folder.parts[len(base.parts) :] for folder in {p.parent for p in images}}
    by_split = _splits_come_first(set(places.values()), listed)
    _check_depth(base, {parts[by_split:] for parts in places.values()}, listed)
    reading = Reading('a folder for each class', base)
    folders: dict[str, Path] = {}
    namesakes: dict[tuple, list[Path]] = defaultdict(list)
    loose = []
    for path in images:
        parts = places[path.parent]
        # The split may also stand inside each class: cat/train, cat/val.
        split = folder_split(parts[0] if by_split else parts[1]) if parts[not by_split :] else None
        split, inside = split or 'train', parts[by_split:]
        if not inside and split == 'train':
            loose.append(path)
            continue
        # A copy in a second class's folder is the same image, with a second tag.
        earlier = namesakes[split, path.name]
        same = next((other for other in earlier if filecmp.cmp(other, path, False)), path)
        earlier += [path] * (same is path)
        tags = {clean(name).rstrip('.') for name in inside[:1]}
        if tags - folders.keys():
            folders[min(tags)] = base.joinpath(*parts[: by_split + 1])
        reading.add(same, tags, split, None)
    if all(is_no_class(name) and name not in listed for name in folders):
        raise UserError(f'{survey.root} needs {NEEDS}. Nothing in it gives the images tags.')
    _check_names(folders, listed)
    reading.texts, reading.one_word = [folder.name for folder in folders.values()], True
    if loose:
        reading.warnings.append(
            f'{len(loose):,} image(s) are in no class folder, and are skipped, first {loose[0]}.'
        )
    return reading
