"""Accounts for the files that a layout did not read: lists of splits, and other annotations."""

from collections import defaultdict
from pathlib import Path

from ...errors import UserError
from ...formats.images.georeferencing import SIDECARS
from ...formats.names import file_split, header_key
from ...formats.sheets.column_roles import Columns
from ...formats.sheets.reader import Sheet
from ...formats.sheets.tags import split_of
from . import coco, sheets, sidecars
from .reading import Options, Reading
from .survey import Survey

UNREADABLE = '.xls', '.ods', '.numbers', '.parquet', '.arrow', '.feather', '.tfrecord'
TABLES = '.csv', '.tsv', '.xlsx', '.jsonl'


def _splits(survey: Survey, sheet: Sheet, reading: Reading) -> list[tuple[Path, str]]:
    """The split that a file such as val.txt, or its column of splits, gives to each image."""
    columns, own = Columns(sheet, None, None), sheets.split_by_name(sheet)
    find, pairs = survey.finder(sheet.path, own), []
    for line, cells in sheet.rows:
        split = split_of(columns, line, cells, reading.problems) or own
        found = [image for image in find(cells[sheet.image_column]) if image in reading.entries]
        if split and len(found) > 1:
            reading.problems.append(f'{sheet.path}, line {line} could be {found[0]} or {found[1]}.')
        elif split and found:
            pairs.append((found[0], split))
    return pairs


def _read_lists(survey: Survey, options: Options, reading: Reading) -> None:
    own = None if options.labels else sheets.own_sheet(survey)
    # A labels.csv that holds images out has said all that there is to say of splits.
    settled = own in reading.used and any(e.splits - {'train'} for e in reading.entries.values())
    lists, files = defaultdict[Path, set[str]](set), []
    for sheet in sheets.candidates(survey, options):
        if sheet.path in reading.used:
            continue
        find = survey.finder(sheet.path, sheets.split_by_name(sheet))
        named = (image for name in sheet.names for image in find(name))
        knows_more = own in reading.used and any(image not in reading.entries for image in named)
        if knows_more and sheets.has_tags(survey, options, sheet):
            raise UserError(
                f'{sheet.path} has tags for images that {own} lacks. Join the two. {sheets.IGNORE}'
            )
        if not settled and (pairs := _splits(survey, sheet, reading)):
            files.append(sheet.path)
            for image, split in pairs:
                lists[image].add(split)
    for image, splits in lists.items():
        # Being in train/ gives way to a list that holds the image out.
        reading.entries[image].splits = splits | (reading.entries[image].splits - {'train'})
    if files:
        reading.description += f'; splits from {survey.show(files)}'
        reading.used.update(files)


def _may_hold_tags(path: Path) -> bool:
    suffix = path.suffix.lower()
    named = suffix in (*TABLES, '.json', '.mat', '.xml') and sheets.is_telling(path)
    return suffix in UNREADABLE or named or coco.is_coco(path) or sidecars.is_shapes(path)


def account_for_the_rest(survey: Survey, options: Options, reading: Reading, chosen: bool) -> None:
    """
    Args:
        chosen: The user said where the tags are, so another file matters only if it knows more.
    """
    if all(path in reading.used or path.name == 'classes.txt' for path in survey.others):
        return
    _read_lists(survey, options, reading)
    left = [
        path
        for path in survey.others
        if path not in reading.used
        and not sheets.NOT_TAGS.fullmatch(header_key(path.stem))
        and not coco.is_companion(path)
        and not path.name.lower().endswith((*SIDECARS, '.aux.xml'))
    ]
    understood = {sheet.path for sheet in sheets.candidates(survey, options)}
    doubtful = {path for path in left if path not in understood and _may_hold_tags(path)}
    if doubtful and not chosen:
        raise UserError(
            f'{min(doubtful)} looks like annotations, but it was not read: it names none of the '
            f'images, or its format is not one of ours. Save the tags as labels.csv. '
            f'{sheets.IGNORE}'
        )
    stems = {image.stem for image in survey.images}
    noted = understood | doubtful | {path for path in left if file_split(path.stem)}
    if unread := [p for p in left if p in noted or p.stem in stems or p.suffix.lower() in TABLES]:
        reading.warnings.append(f'{survey.show(unread)}: not used for tags or splits.')
