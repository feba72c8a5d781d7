"""One sheet of tags under any name, or one for each split."""

import re
from collections.abc import Iterator
from pathlib import Path

from ...errors import UserError
from ...formats.names import clean, file_split, folder_split, header_key
from ...formats.sheets.column_roles import Columns
from ...formats.sheets.reader import JSON_SUFFIXES, Sheet, read_sheets
from ...formats.sheets.tags import read_tags
from . import coco
from .reading import Options, Reading
from .survey import Survey

READABLE = '.csv', '.tsv', '.tab', '.txt', '.xlsx', '.xlsm', *JSON_SUFFIXES
NOT_TAGS = re.compile(
    r'(readme|licen[cs]e|copying|citation|attribution|changelog).*|.*submission.*'
)
LEAST_SHARE = 0.5  # of its rows must name images, for a doubtful file to be a sheet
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


def candidates(survey: Survey, options: Options) -> Iterator[Sheet]:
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
            if path.suffix.lower() in ('.txt', '.json') and not is_telling(path):
                continue  # such as a log
            raise
        for sheet in found:
            named = [name for name in sheet.names if find(name)]
            most = len(named) >= LEAST_SHARE * min(len(sheet.rows), len(survey.images))
            # Any list of numbers seems to name numbered images, and any text may name a few.
            numbers, formal = all(map(str.isdecimal, named)), sheet.header or is_telling(path)
            if (most and formal) if numbers else (most or formal):
                yield sheet


def is_telling(path: Path) -> bool:
    """Whether a file is named like annotations."""
    return bool(file_split(path.stem) or re.search('(?i)label|tag|annot|metadata|truth', path.stem))


def _repeats_the_folders(survey: Survey, sheet: Sheet, column: int) -> bool:
    find = survey.finder(sheet.path, split_by_name(sheet))
    return all(
        clean(cells[column]) in map(clean, survey.parts(image.parent))
        for _, cells in sheet.rows
        for image in find(cells[sheet.image_column])
    )


def has_tags(survey: Survey, options: Options, sheet: Sheet) -> bool:
    """Beside class folders, a sheet may only list them, or hold other facts about the images."""
    if options.tags.column:
        return header_key(options.tags.column) in map(header_key, sheet.header or ())
    columns = Columns(sheet, options.tags.classes, None)
    folders = {image.parent for image in survey.images} - {survey.base}
    if len({folder.name for folder in folders if not folder_split(folder.name)}) < 2:
        return bool(columns.flags or columns.cells or columns.rivals)
    if columns.flags or (columns.cells and columns.by_name):
        return not any(_repeats_the_folders(survey, sheet, column) for column in columns.cells)
    others = [column for column in columns.keys if column != columns.split]
    if columns.rivals and not any(_repeats_the_folders(survey, sheet, c) for c in others):
        raise UserError(
            f'The tags could be the folders, or stand under {columns.rivals[0]!r} in {sheet.path}. '
            'Say which, with dataset.layout=folders or dataset.tag_column=NAME.'
        )
    return False


def claim(survey: Survey, options: Options) -> list[Path]:
    if path := survey.root / options.labels if options.labels else own_sheet(survey):
        return [path]
    found = (
        sheet.path for sheet in candidates(survey, options) if has_tags(survey, options, sheet)
    )
    return list(dict.fromkeys(found))


def split_by_name(sheet: Sheet) -> str | None:
    return file_split(sheet.page) or file_split(sheet.path.stem)


def _read_one(survey: Survey, options: Options, sheet: Sheet, reading: Reading, seen: dict) -> str:
    """Adds its rows to `reading`, and says where the tags stood. `seen` has each image's sheet."""
    path, own = sheet.path, file_split(sheet.page) if options.labels else split_by_name(sheet)
    columns = Columns(sheet, options.tags.classes, options.tags.column)
    table, reading.one_word = read_tags(columns, options.tags), not columns.flags
    reading.texts += [columns.raw[column] for column in columns.flags]
    reading.texts += [cells[column] for _, cells in sheet.rows for column in columns.cells]
    reading.problems += table.problems
    reading.warnings += table.warnings
    reading.found |= table.classes
    find = survey.finder(path, own)
    by_place = survey.split_of(path) if path in survey.others else None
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
            tables = [sheet for sheet in tables if has_tags(survey, options, sheet)] or tables
        sources += [_read_one(survey, options, sheet, reading, seen) for sheet in tables]
    if len(survey.below(reading.base, list(reading.entries))) < len(reading.entries):
        reading.base = survey.root
    sheets = 'a sheet' if len(files) == 1 else 'several sheets'
    reading.description = f'{sheets}; tags from {survey.show(files)}, in {sources[0]}'
    reading.leave_out(
        survey.below(reading.base), survey.show(files), options.unlisted, survey.split_of
    )
    return reading
