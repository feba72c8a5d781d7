"""One sheet of tags under any name, or one for each split; and lists of each split's images."""

import re
from collections.abc import Iterator
from pathlib import Path

from ...errors import UserError
from ...formats.columns import Columns
from ...formats.names import clean, file_split, header_key
from ...formats.sheets import JSON_SUFFIXES, Sheet, read_sheets
from ...formats.tags import read_tags, split_of
from . import coco, sidecars
from .reading import Options, Reading
from .survey import Survey

READABLE = '.csv', '.tsv', '.tab', '.txt', '.xlsx', '.xlsm', *JSON_SUFFIXES
UNREADABLE = '.xls', '.ods', '.numbers', '.parquet', '.arrow', '.feather', '.tfrecord', '.xml'
NOT_TAGS = re.compile(
    r'(readme|licen[cs]e|copying|citation|attribution|changelog).*|.*submission.*'
)
LEAST_SHARE = 0.5  # of its rows must name images, for a file under any other name to be a sheet
IGNORE = 'To leave a file out, set dataset.ignore=[NAME].'


def _tables(survey: Survey, options: Options | None, path: Path) -> list[Sheet]:
    if path not in survey.sheets:
        find = survey.finder(path, file_split(path.stem))
        encoding = options.encoding if options else None
        survey.sheets[path] = read_sheets(path, lambda cell: bool(find(cell)), encoding)
    return survey.sheets[path]


def own_sheet(survey: Survey) -> Path | None:
    """The file of the project's own layout. Some tools call their list of classes labels.txt."""
    found = survey.top.get('labels.csv') or survey.top.get('labels.tsv')
    text = survey.top.get('labels.txt')
    if text and not found and (_tables(survey, None, text) or len(survey.others) == 1):
        survey.sheets.pop(text, None)  # it is read again with the options
        return text
    return found


def _candidates(survey: Survey, options: Options) -> Iterator[Sheet]:
    """The tables that name the folder's images. A file of one image's own is no table."""
    stems = {image.stem for image in survey.images}
    for path in survey.with_suffix(*READABLE):
        one_image = path.stem in stems or Path(path.stem).stem in stems
        if (
            one_image
            or path.name.lower() == 'classes.txt'
            or NOT_TAGS.fullmatch(header_key(path.stem))
            or coco.is_coco(path)
        ):
            continue
        find = survey.finder(path, file_split(path.stem))
        try:
            found = _tables(survey, options, path)
        except UserError:
            if path.suffix.lower() in ('.txt', '.json') and not _is_telling(path):
                continue  # such as a log
            raise
        for sheet in found:
            names = [cells[sheet.image_column] for _, cells in sheet.rows]
            named = [name for name in names if find(name)]
            # Any list of numbers seems to name numbered images.
            sure = sheet.header or _is_telling(path) or not all(map(str.isdecimal, named))
            if sure and (len(named) >= LEAST_SHARE * min(len(names), len(survey.images))):
                yield sheet


def _is_telling(path: Path) -> bool:
    return bool(
        file_split(path.stem) or re.search('label|tag|annot|metadata|truth', path.stem.lower())
    )


def _class_folders(survey: Survey) -> set[str]:
    found = {image.parent for image in survey.images}
    return {clean(f.name) for f in found if f != survey.base and not file_split(f.name)}


def _has_tags(survey: Survey, options: Options, sheet: Sheet) -> bool:
    """Beside class folders, a sheet may only list them, or hold other facts about the images."""
    columns, folders = Columns(sheet, options.tags.classes, None), _class_folders(survey)
    if options.tags.column:
        return header_key(options.tags.column) in columns.keys.values()
    if len(folders) < 2:
        return bool(columns.flags or columns.cells or columns.rivals)
    if any(values and values <= folders for values in columns.values.values()):
        return bool(columns.flags or columns.cells) and columns.by_name
    if (
        columns.cells
        and not columns.by_name
        or columns.rivals
        and not (columns.cells or columns.flags)
    ):
        raise UserError(
            f'The tags could be the folders, or stand under {columns.rivals[0]!r} in {sheet.path}. '
            'Say which, with dataset.layout=folders or dataset.tag_column=NAME.'
        )
    return bool(columns.flags or columns.cells)


def claim(survey: Survey, options: Options) -> list[Path]:
    if path := survey.root / options.labels if options.labels else own_sheet(survey):
        return [path]
    found = (
        sheet.path for sheet in _candidates(survey, options) if _has_tags(survey, options, sheet)
    )
    return list(dict.fromkeys(found))


def _split_by_name(sheet: Sheet) -> str | None:
    return file_split(sheet.page) or file_split(sheet.path.stem)


def _read_one(survey: Survey, options: Options, sheet: Sheet, reading: Reading, seen: dict) -> str:
    """Adds its rows to `reading`, and says where the tags stood. `seen` has each image's sheet."""
    path, own = sheet.path, _split_by_name(sheet)
    table = read_tags(Columns(sheet, options.tags.classes, options.tags.column), options.tags)
    reading.problems += table.problems
    reading.warnings += table.warnings
    reading.found |= table.classes
    if sheet.guessed_encoding:
        reading.warnings.append(
            f'{path} is not UTF-8, and is read as {sheet.guessed_encoding}. If the class names '
            'look wrong, save it as "CSV UTF-8" or set dataset.encoding.'
        )
    find, by_place = (
        survey.finder(path, own),
        survey.split_of(path) if path in survey.others else None,
    )
    for row in table.rows:
        found, where = find(row.image), f'{path}, line {row.line}'
        if len(found) > 1 and row.split:
            found = [image for image in found if survey.split_of(image) == row.split] or found
        if len(found) > 1:
            reading.problems.append(f'{where}: {row.image!r} could be {found[0]} or {found[1]}.')
        elif not found:
            reading.problems.append(f'{where}: there is no image {row.image!r} in {reading.base}.')
        elif (first := seen.setdefault(found[0], sheet)) is not sheet:
            both = ' and '.join(f'{s.path} {s.page}'.strip() for s in (first, sheet))
            raise UserError(
                f'{found[0].name} has tags in both {both}. Say which file to read with '
                f'dataset.labels=NAME, or remove one. {IGNORE}'
            )
        else:
            reading.add(found[0], row.tags, row.split or own, survey.split_of(found[0]) or by_place)
    return table.source


def read(survey: Survey, options: Options, files: list[Path]) -> Reading:
    reading, sources = Reading('', survey.top.get('images', survey.root), set(files)), []
    seen: dict[Path, Sheet] = {}
    for path in files:
        if not (tables := _tables(survey, options, path)):
            raise UserError(f'No column of {path} names a file in the images folder.')
        if len(tables) > 1:
            tables = [sheet for sheet in tables if _has_tags(survey, options, sheet)] or tables
        sources += [_read_one(survey, options, sheet, reading, seen) for sheet in tables]
    if len(survey.below(reading.base, list(reading.entries))) < len(reading.entries):
        reading.base = survey.root
    sheets = 'a sheet' if len(files) == 1 else 'several sheets'
    reading.description = f'{sheets}; tags from {survey.show(files)}, in {sources[0]}'
    reading.leave_out(
        survey.below(reading.base), survey.show(files), options.unlisted, survey.split_of
    )
    return reading


def _apply_splits(survey: Survey, sheet: Sheet, reading: Reading, lists: dict) -> bool:
    """Note the split that a file such as val.txt, or its column of splits, gives to each image."""
    columns, own = Columns(sheet, None, None), _split_by_name(sheet)
    if columns.split is None and not own:
        return False
    find = survey.finder(sheet.path, own)
    for line, cells in sheet.rows:
        split = split_of(columns, line, cells, reading.problems) or own
        found = [image for image in find(cells[sheet.image_column]) if image in reading.entries]
        for image in found[: len(found) == 1 and bool(split)]:
            lists.setdefault(image, set()).add(split)
    return True


def account_for_the_rest(survey: Survey, options: Options, reading: Reading, chosen: bool) -> None:
    """Read the lists of splits, and speak of each annotation file that nothing read.

    Args:
        chosen: The user said where the tags are, so another file matters only if it knows more.
    """
    lists: dict[Path, set[str]] = {}
    unread, split_files = [], []
    own_layout = not options.labels and own_sheet(survey) in reading.used
    for sheet in _candidates(survey, options) if survey.others[1:] or not reading.used else ():
        if sheet.path in reading.used:
            continue
        find = survey.finder(sheet.path, _split_by_name(sheet))
        names = (image for _, cells in sheet.rows for image in find(cells[sheet.image_column]))
        knows_more = own_layout and any(image not in reading.entries for image in names)
        if knows_more and _has_tags(survey, options, sheet):
            raise UserError(
                f'{sheet.path} has tags for images that {survey.show(sorted(reading.used))} '
                f'lacks. Join the two. {IGNORE}'
            )
        if _apply_splits(survey, sheet, reading, lists):
            split_files.append(sheet.path)
        else:
            unread.append(sheet.path)
    for image, splits in lists.items():
        entry = reading.entries[image]
        # Being in train/ or in no split gives way to a list that holds the image out.
        entry.splits = splits | (entry.splits - {'train'})
    if split_files:
        reading.description += f'; splits from {survey.show(split_files)}'
    known = {*reading.used, *unread, *split_files}
    opaque = {
        path: None
        for path in survey.others
        if path not in known
        and not NOT_TAGS.fullmatch(header_key(path.stem))
        and not coco.is_companion(path)
        and (_is_opaque(path) or coco.is_coco(path) or sidecars.is_shapes(path))
    }
    if opaque and not chosen:
        raise UserError(
            f'{min(opaque)} looks like annotations, but it was not read: it names none of the '
            f'images, or its format is not one of ours. Save the tags as labels.csv. {IGNORE}'
        )
    stems = {image.stem for image in survey.images} if len(survey.others) > len(known) else ()
    unread += [p for p in survey.others if p.stem in stems and p not in known and p not in opaque]
    if unread or opaque:
        reading.warnings.append(f'{survey.show([*unread, *opaque])}: not used for tags.')


def _is_opaque(path: Path) -> bool:
    """Whether a file that named no image may hold tags all the same."""
    suffix = path.suffix.lower()
    tabular = suffix in ('.csv', '.tsv', '.xlsx', '.jsonl', '.json', '.mat', '.xml')
    return (suffix in UNREADABLE and suffix != '.xml') or (tabular and _is_telling(path))
