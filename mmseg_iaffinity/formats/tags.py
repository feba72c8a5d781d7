"""Tags from a sheet: in one cell, one row each, or one yes-or-no column for each class."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from ..errors import UserError
from .sheets import Sheet, clean, header_key

YES = {
    '1',
    'true',
    't',
    'yes',
    'y',
    'x',
    '✓',
    '✔',
    'wahr',
    'ja',
    'vrai',
    'oui',
    'verdadero',
    'sí',
    'si',
}
NO = {'0', 'false', 'f', 'no', 'n', '✗', 'falsch', 'nein', 'faux', 'non', 'falso'}
BLANK = {'', '-', '–', '—', 'nan', 'na', 'n/a', '#n/a', '<na>', 'none', 'null', 'set()'}
SPLITS = {
    **dict.fromkeys(('train', 'training', 'trn'), 'train'),
    **dict.fromkeys(('val', 'valid', 'validation', 'dev', 'eval'), 'val'),
    **dict.fromkeys(('test', 'testing'), 'test'),
}
TAG_HEADER = re.compile(r'(tags?|labels?|class(es)?|category|categories|keywords?)(names?)?\d*')
SPLIT_HEADER = re.compile(r'(data)?(split|set|subset|partition)|isval(id)?')
EXTRA_HEADER = re.compile(r'(unnamed|level)?\d*|index|idx|id|row|no|fold')


@dataclass
class TaggedRow:
    line: int
    image: str
    tags: set[str]
    split: str | None


@dataclass
class TagTable:
    rows: list[TaggedRow] = field(default_factory=list)
    classes: set[str] = field(default_factory=set)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _whole(cell: str) -> str:
    """pandas and spreadsheets write 1 as 1.0 or 1,00, and numpy as 1.000e+00."""
    return re.sub(r'^([+-]?\d+)([.,]0+)?(e[+-]?0+)?$', r'\1', clean(cell).lstrip("'").rstrip('.'))


def _flag(cell: str) -> bool | None:
    value = _whole(cell)
    return True if value in YES else False if value in NO | BLANK else None


def _names(cell: str, separator: str | None) -> list[str]:
    if listed := re.fullmatch(r'[\[({](.*)[\])}]', cell, re.DOTALL):  # a list, as Python prints it
        quoted = re.findall(r"'([^']*)'|\"([^\"]*)\"", listed[1])
        parts = [a or b for a, b in quoted] or re.split(r'[,;]', listed[1])
    else:
        parts = cell.split(separator) if separator else re.split(r'[,;|\n]', cell)
    names = (_whole(part.strip().strip('"')) for part in parts)
    return [name for name in names if name not in BLANK | {'background'}]


def _from_cells(
    sheet: Sheet, columns: list[int], separator: str | None, table: TagTable
) -> list[set[str]]:
    tags = [{n for c in columns for n in _names(cells[c], separator)} for _, cells in sheet.rows]
    names = set().union(*tags)
    # "cat dog" is two tags if each word is also a tag by itself; "traffic light" is one.
    lists = {name for name in names if ' ' in name and set(name.split()) <= names and not separator}
    doubtful = sorted(name for name in names - lists if ' ' in name and set(name.split()) & names)
    if doubtful and not separator:
        table.warnings.append(
            f'{sheet.path}: {doubtful[0]!r} is read as one class. If spaces separate the tags, '
            "set dataset.tag_separator=' ' in a config."
        )
    if lists:
        table.warnings.append(
            f'{sheet.path}: {min(lists)!r} is read as several tags, as each word is a class. '
            "If it is one, set dataset.tag_separator=';' in a config."
        )
    return [
        {w for name in row for w in (name.split() if name in lists else [name])} for row in tags
    ]


def _flag_columns(
    sheet: Sheet, titles: dict[int, str], classes: Collection[str] | None, table: TagTable
) -> dict[int, str]:
    """The columns that are classes. One with a stray value is a problem, and not passed over."""
    found = {}
    for column, title in titles.items():
        filled = [(line, c[column]) for line, c in sheet.rows if _whole(c[column]) not in BLANK]
        odd = [(line, cell) for line, cell in filled if _flag(cell) is None]
        if title in classes if classes else filled and 2 * len(odd) <= len(filled):
            found[column] = title
            table.problems += [
                f'{sheet.path}, line {line}: {cell!r} under {title!r} is neither yes nor no. '
                'If that column is not a class, list the classes in classes.txt.'
                for line, cell in odd[:3]
            ]
    return found


def _split_of(sheet: Sheet, line: int, cell: str, is_flag: bool, table: TagTable) -> str | None:
    if is_flag and _flag(cell) is not None:
        return 'val' if _flag(cell) else 'train'
    if _whole(cell) not in BLANK | SPLITS.keys():
        table.problems.append(
            f'{sheet.path}, line {line}: the split {cell!r} is not train, val or test.'
        )
    return SPLITS.get(_whole(cell))


def read_tags(
    sheet: Sheet, classes: Collection[str] | None = None, separator: str | None = None
) -> TagTable:
    """`classes`, if known, say which columns count; `separator` splits the tags in a cell."""
    table, width = TagTable(), len(sheet.rows[0][1])
    header = sheet.header or []
    keys = {c: header_key(header[c]) if c < len(header) else '' for c in range(width)}
    del keys[sheet.image_column]
    values = {c: {clean(cells[c]) for _, cells in sheet.rows} - BLANK for c in keys}
    by_name = [c for c in keys if SPLIT_HEADER.fullmatch(keys[c])]
    by_value = [
        c for c in keys if values[c] <= SPLITS.keys() and len({SPLITS[v] for v in values[c]}) > 1
    ]
    split = next(iter(by_name + [c for c in by_value if not TAG_HEADER.fullmatch(keys[c])]), None)
    titles = {
        c: _whole(header[c])
        for c in keys
        if c != split
        and c < len(header)
        and (_whole(header[c]) in (classes or ()) or not EXTRA_HEADER.fullmatch(keys[c]))
    }
    named = [c for c in titles if TAG_HEADER.fullmatch(keys[c])]
    worded = [c for c in named if any(_flag(value) is None for value in values[c])]
    if len({re.sub(r'\d', '', keys[c]) for c in worded}) > 1:
        # Of `label` (numbers) and `class_name` (words), the words are the tags.
        worded = [c for c in worded if not all(_whole(v).isdigit() for v in values[c])] or worded
        if len({re.sub(r'\d', '', keys[c]) for c in worded}) > 1:
            both = ' and '.join(titles[c] for c in worded)
            raise UserError(f'{sheet.path} has tags under both {both}. Rename or remove one.')
    flags = {} if worded or named == list(titles) else _flag_columns(sheet, titles, classes, table)
    if flags:
        flags = {c: title for c, title in flags.items() if title != 'background'}
        tags = [{title for c, title in flags.items() if _flag(cells[c])} for _, cells in sheet.rows]
        table.classes, used = set(flags.values()), list(flags)
    else:
        filled = [c for c in (titles if header else keys) if values[c] and c != split]
        used = worded or named or (filled if len(filled) == 1 or not header else [])
        if not used:
            raise UserError(
                f'{sheet.path} has no column of tags. '
                'Name it "tags", or give each class a 0/1 column.'
            )
        # Tags typed with commas and no quotes run on past the header's last column.
        if used[-1] == max((c for c, cell in enumerate(header) if cell), default=-1):
            used = used + [c for c in keys if c > used[-1]]
        tags = _from_cells(sheet, used, separator, table)
        table.classes = set().union(*tags)
    if ignored := [titles[c] for c in titles if c not in used and values[c]]:
        table.warnings.append(f'{sheet.path}: these columns are not used: {", ".join(ignored)}.')
    for (line, cells), names in zip(sheet.rows, tags):
        if any(cells[c] for c in keys if c >= len(header) > 0 and c not in used):
            table.problems.append(
                f'{sheet.path}, line {line} has more cells than the header. '
                'Put quotes around its tags.'
            )
        part = (
            None
            if split is None
            else _split_of(sheet, line, cells[split], keys[split].startswith('is'), table)
        )
        table.rows.append(TaggedRow(line, cells[sheet.image_column], names, part))
    return table
