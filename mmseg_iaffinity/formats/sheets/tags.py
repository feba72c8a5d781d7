"""Tags from a sheet: in one cell, one row each, or one yes-or-no column for each class."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...errors import UserError, listing
from ..names import SPLITS, is_no_class
from .cell_values import (
    BLANK,
    NO,
    NOT_KNOWN,
    as_classes,
    flag,
    is_number,
    parts,
    spaces_separate,
    whole,
)
from .column_roles import Columns
from .reader import Sheet

SPACES, ONE_NAME = 'dataset.tag_separator=space', "dataset.tag_separator=';'"


@dataclass(frozen=True)
class TagOptions:
    """`TaggedFolder` describes these."""

    classes: Sequence[str] | None = None
    separator: str | None = None
    column: str | None = None
    uncertain: str | None = None


@dataclass
class TaggedRow:
    line: int
    image: str
    tags: set[str]
    split: str | None


@dataclass
class TagTable:
    source: str = ''  # where the tags were found, in words
    rows: list[TaggedRow] = field(default_factory=list)
    classes: set[str] = field(default_factory=set)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _by_spaces(sheet: Sheet, rows: list[list[str]], options: TagOptions, table: TagTable) -> dict:
    """The tags of each name in `rows` that is really several."""
    names = {name for row in rows for name in row}
    spaced = sorted(name for name in names if ' ' in name and not is_no_class(name))
    if options.classes:
        found = {name: as_classes(name, {*options.classes}) for name in spaced}
        return {name: tags for name, tags in found.items() if tags}
    # "cat dog" is two tags if each word is also a tag by itself; "traffic light" is one.
    lists = [name for name in spaced if set(name.split()) <= names]
    if len(lists) < len(spaced) and all(len(row) < 2 for row in rows):
        if (verdict := spaces_separate(names)) is None:
            raise UserError(
                f'{sheet.path}: {max(spaced, key=len)!r} could be one class or several. Set '
                f'{SPACES} if spaces separate the tags, or {ONE_NAME} if not; or list the classes '
                'in classes.txt.'
            )
        lists = spaced if verdict else lists
    if doubtful := [name for name in spaced if name not in lists and set(name.split()) & names]:
        table.warnings.append(
            f'{sheet.path}: {doubtful[0]!r} is read as one class. If spaces separate the tags, '
            f'set {SPACES}.'
        )
    if lists:
        table.warnings.append(
            f'{sheet.path}: {lists[0]!r} is read as several tags, as each word is a class. '
            f'If it is one, set {ONE_NAME}.'
        )
    return {name: name.split() for name in lists}


def _packed_flags(
    sheet: Sheet, rows: list[list[str]], classes: Sequence[str] | None
) -> list | None:
    """The tags, if every cell is a row of flags such as 1,0,1."""
    rows = [row[0].split() if len(row) == 1 else row for row in rows]
    lengths = {len(row) for row in rows}
    if len(lengths) > 1 or min(lengths) < 2 or not {v for row in rows for v in row} <= {'0', '1'}:
        return None
    if len(classes or ()) not in lengths:
        raise UserError(
            f'{sheet.path} has {min(lengths)} flags in each cell, and no names for them. List '
            'that many classes in classes.txt, in the same order.'
        )
    return [{name for name, value in zip(classes or (), row) if value == '1'} for row in rows]


def _is_absent(cell: str, title: str) -> bool:
    value = whole(cell)
    zero = is_number(value) and float(value.replace(',', '.')) <= 0
    return zero or value in NO or (value in BLANK and title == 'encodedpixels')


def _from_cells(columns: Columns, options: TagOptions, table: TagTable) -> list[set[str]]:
    sheet, rows = columns.sheet, []
    names_in = functools.cache(lambda cell: parts(cell, options.separator))
    for line, cells in sheet.rows:
        try:
            rows.append([name for c in columns.cells for name in names_in(cells[c])])
        except ValueError as error:
            raise UserError(f'{sheet.path}, line {line}: the cell of tags {error}.') from None
    if (tags := _packed_flags(sheet, rows, options.classes)) is None:
        several = {} if options.separator else _by_spaces(sheet, rows, options, table)
        tags = [{tag for name in row for tag in several.get(name, [name])} for row in rows]
    if (rated := columns.confidence) is not None:
        absent = functools.cache(lambda cell: _is_absent(cell, columns.keys[rated]))
        tags = [set() if absent(c[rated]) else row for row, (_, c) in zip(tags, sheet.rows)]
    table.classes = set().union(*tags)
    titles = [repr(columns.raw[c]) for c in columns.cells if columns.raw[c]]
    table.source = f'the column {listing(titles)}' if titles else 'the cells after each name'
    return tags


def _from_flags(columns: Columns, options: TagOptions, table: TagTable) -> list[set[str]]:
    sheet = columns.sheet
    values = set(map(whole, {cells[c] for _, cells in sheet.rows for c in columns.flags}))
    unsure = {'-1', *NOT_KNOWN} if values & NO else {'-1'}
    if values & unsure and values & NO and not options.uncertain:
        word = min(values & unsure)
        raise UserError(
            f'{sheet.path} has both 0 and {word}, so {word} may mean uncertain. Say how to count '
            'it, with dataset.uncertain=yes or dataset.uncertain=no, or remove those rows.'
        )
    meaning = functools.cache(
        lambda cell: options.uncertain == 'yes' if whole(cell) in unsure else flag(cell)
    )
    for column, title in columns.flags.items():
        odd = [(line, c[column]) for line, c in sheet.rows if meaning(c[column]) is None]
        table.problems += [
            f'{sheet.path}, line {line}: {cell!r} under {title!r} is neither yes nor no. '
            'If that column is not a class, list the classes in classes.txt.'
            for line, cell in odd[:3]
        ]
    table.classes, table.source = set(columns.flags.values()), 'a column for each class'
    return [{t for c, t in columns.flags.items() if meaning(cells[c])} for _, cells in sheet.rows]


def split_of(columns: Columns, line: int, cells: list[str], problems: list[str]) -> str | None:
    if columns.split is None:
        return None
    cell = cells[columns.split]
    if columns.keys[columns.split].startswith('is') and flag(cell) is not None:
        return 'val' if flag(cell) else 'train'
    if (value := whole(cell)) not in BLANK and value not in SPLITS:
        problems.append(
            f'{columns.sheet.path}, line {line}: the split {cell!r} is not train, val or test.'
        )
    return SPLITS.get(value)


def read_tags(columns: Columns, options: TagOptions) -> TagTable:
    columns.require_tags()
    sheet, table = columns.sheet, TagTable()
    tags = (_from_flags if columns.flags else _from_cells)(columns, options, table)
    used = {*columns.flags, *columns.cells, columns.confidence}
    if ignored := [t for c, t in columns.titles.items() if c not in used and columns.values[c]]:
        table.warnings.append(f'{sheet.path}: these columns are not used: {", ".join(ignored)}.')
    overflow = [c for c in columns.keys if c >= len(columns.header) > 0 and c not in used]
    for (line, cells), names in zip(sheet.rows, tags):
        if any(cells[c] for c in overflow):
            table.problems.append(
                f'{sheet.path}, line {line} has more cells than the header. '
                'Put quotes around its tags.'
            )
        split = split_of(columns, line, cells, table.problems)
        table.rows.append(TaggedRow(line, cells[sheet.image_column], names, split))
    return table
