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


class _Columns:
    """Sorts all but the image column into the split, the candidates for tags, and extras."""

    def __init__(self, sheet: Sheet, classes: Collection[str] | None) -> None:
        self.sheet, self.header = sheet, sheet.header or []
        every = [c for c in range(len(sheet.rows[0][1])) if c != sheet.image_column]
        self.keys = {c: header_key(self.header[c]) if c < len(self.header) else '' for c in every}
        self.values = {c: {clean(cells[c]) for _, cells in sheet.rows} - BLANK for c in every}
        self.split = self._find_split()
        titles = {c: _whole(self.header[c]) for c in every if c < len(self.header)}
        self.titles = {
            c: title
            for c, title in titles.items()
            if c != self.split
            and (title in (classes or ()) or not EXTRA_HEADER.fullmatch(self.keys[c]))
        }
        self.named = [c for c in self.titles if TAG_HEADER.fullmatch(self.keys[c])]
        self.worded = self._find_worded()

    def _find_split(self) -> int | None:
        by_name = [c for c, key in self.keys.items() if SPLIT_HEADER.fullmatch(key)]
        by_value = [
            c
            for c, values in self.values.items()
            if values <= SPLITS.keys()
            and len({SPLITS[value] for value in values}) > 1  # 'train' alone may be a class
            and not TAG_HEADER.fullmatch(self.keys[c])
        ]
        return next(iter(by_name + by_value), None)

    def _find_worded(self) -> list[int]:
        """The columns that are named for tags and hold more than yes and no."""

        def rivals(columns: list[int]) -> bool:
            return len({re.sub(r'\d', '', self.keys[c]) for c in columns}) > 1  # not tag1, tag2

        found = [c for c in self.named if any(_flag(value) is None for value in self.values[c])]
        if rivals(found):  # of `label` (numbers) and `class_name` (words), take the words
            found = [
                c for c in found if not all(_whole(v).isdigit() for v in self.values[c])
            ] or found
        if rivals(found):
            both = ' and '.join(self.titles[c] for c in found)
            raise UserError(f'{self.sheet.path} has tags under both {both}. Rename or remove one.')
        return found

    def may_have_flags(self) -> bool:
        return not self.worded and self.named != list(self.titles)

    def with_tags_in_cells(self) -> list[int]:
        candidates = self.titles if self.header else self.keys
        filled = [c for c in candidates if self.values[c] and c != self.split]
        used = self.worded or self.named or (filled if len(filled) == 1 or not self.header else [])
        if not used:
            raise UserError(
                f'{self.sheet.path} has no column of tags. '
                'Name it "tags", or give each class a 0/1 column.'
            )
        # Tags typed with commas and no quotes run on past the header's last column.
        last = max((c for c, cell in enumerate(self.header) if cell), default=-1)
        return used + [c for c in self.keys if c > last == used[-1]]


def read_tags(
    sheet: Sheet, classes: Collection[str] | None = None, separator: str | None = None
) -> TagTable:
    """`classes`, if known, say which columns count; `separator` splits the tags in a cell."""
    table, columns = TagTable(), _Columns(sheet, classes)
    if columns.may_have_flags() and (flags := _flag_columns(sheet, columns.titles, classes, table)):
        flags = {c: title for c, title in flags.items() if title != 'background'}
        tags = [{title for c, title in flags.items() if _flag(cells[c])} for _, cells in sheet.rows]
        table.classes, used = set(flags.values()), list(flags)
    else:
        used = columns.with_tags_in_cells()
        tags = _from_cells(sheet, used, separator, table)
        table.classes = set().union(*tags)
    if ignored := [
        title for c, title in columns.titles.items() if c not in used and columns.values[c]
    ]:
        table.warnings.append(f'{sheet.path}: these columns are not used: {", ".join(ignored)}.')
    overflow = [c for c in columns.keys if c >= len(columns.header) > 0 and c not in used]
    for (line, cells), names in zip(sheet.rows, tags):
        if any(cells[c] for c in overflow):
            table.problems.append(
                f'{sheet.path}, line {line} has more cells than the header. '
                'Put quotes around its tags.'
            )
        part = None
        if (split := columns.split) is not None:
            part = _split_of(sheet, line, cells[split], columns.keys[split].startswith('is'), table)
        table.rows.append(TaggedRow(line, cells[sheet.image_column], names, part))
    return table
