"""Which columns of a sheet hold the tags, the split and the confidence, by their evidence."""

import re
from collections.abc import Collection

from ...errors import UserError, listing, suggestion
from ..names import SPLITS, header_key, words
from .cell_values import BLANK, flag, is_number, whole
from .reader import Sheet

TAG_HEADER = re.compile(r'(tags?|labels?|class(es)?|category|categories|keywords?)(names?)?\d*')
TAG_WORD = re.compile(
    r'tags?|labels?|class(es)?|categor(y|ies)|keywords?|choices?|annotations|objects|findings?'
    r'|diagnos[ie]s|dx|species|breed|defects?|targets?|classid'
)
SPLIT_HEADER = re.compile(r'(data)?(split|set|subset|partition)|isval(id)?')
EXTRA_HEADER = re.compile(r'(unnamed|level)?\d*|index|idx|id|row|no|fold')
CONFIDENCE_HEADER = re.compile(r'conf(idence)?|score|(is)?present|presence|encodedpixels')
# A column with one of these words is about the image or the work, even if it holds only 0 and 1.
BOOKKEEPING = re.compile(
    r'annotator|label+er|rater|reviewer|visit|sex|gender|age|patient|follow(up)?|k?fold|batch|id'
    r'|verified|reviewed|checked|occluded|truncated|difficult|iscrowd|width|height|[xy](min|max)'
    r'|confidence|version'
)
# These could be classes too, so they count only over a column of words or numbers.
DETAILS = re.compile(
    r'source|date|time(stamp)?|at|by|notes?|comments?|caption|text|description|url|licen[cs]e|author'
    r'|photographer|camera|site|size|view|position|lat(itude)?|lon(gitude)?|mask|path|score|count'
)
SETTING = 'Say which with dataset.tag_column=NAME, or list the classes in classes.txt.'


class Columns:
    """Afterwards the tags are in `flags` (a title for each column) or else in `cells`."""

    def __init__(self, sheet: Sheet, classes: Collection[str] | None, chosen: str | None) -> None:
        self.sheet, self.header, self.classes = sheet, sheet.header or [], classes or ()
        every = [c for c in range(len(sheet.rows[0][1])) if c != sheet.image_column]
        self.raw = {c: self.header[c] if c < len(self.header) else '' for c in every}
        self.keys = {c: header_key(title) for c, title in self.raw.items()}
        self.values = {
            c: set(map(whole, {cells[c] for _, cells in sheet.rows})) - BLANK for c in every
        }
        self.split = self._find_split()
        self.titles = {
            c: whole(title)
            for c, title in self.raw.items()
            if c < len(self.header)
            and c != self.split
            and (whole(title) in self.classes or not EXTRA_HEADER.fullmatch(self.keys[c]))
        }
        self.flags: dict[int, str] = {}
        self.cells: list[int] = []
        self.by_name = True  # and not for want of any other
        self.rivals: list[str] = []  # what could be meant, if nothing was chosen
        if chosen:
            self.cells = [self._named(chosen)]
        elif self.header:
            self._choose()
        else:
            self._choose_without_header()
        rated = (c for c in self.titles if CONFIDENCE_HEADER.fullmatch(self.keys[c]))
        self.confidence = next((c for c in rated if self.cells and c not in self.cells), None)

    def _named(self, title: str) -> int:
        found = [c for c, key in self.keys.items() if key == header_key(title)]
        if len(found) != 1:
            hint = suggestion(title, filter(None, self.raw.values())) if self.header else ''
            raise UserError(
                f'{self.sheet.path} has no one column {title!r} (dataset.tag_column). {hint}'
            )
        return found[0]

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

    def _is_binary(self, column: int) -> bool:
        return all(value == '-1' or flag(value) is not None for value in self.values[column])

    def _is_mostly_flags(self, column: int) -> bool:
        """One with a stray value is still a class, so that the value is reported."""
        if self._is_binary(column):
            return bool(self.values[column])
        filled = [v for _, cells in self.sheet.rows if (v := whole(cells[column])) not in BLANK]
        return 2 * sum(v != '-1' and flag(v) is None for v in filled) <= len(filled)

    def _says_tags(self, column: int) -> bool:
        """Whether its header is like 'Finding Labels' or 'ClassId', and not 'label_source'."""
        found = words(self.raw[column])
        found = (
            found[:-1]
            if found[1:] and found[-1] in ('id', 'ids', 'name', 'names', 'type')
            else found
        )
        return bool(found and TAG_WORD.fullmatch(found[-1]))

    def _is_bookkeeping(self, column: int) -> bool:
        found = words(self.raw[column])
        if self.titles[column] in self.classes or self._says_tags(column):
            return False
        if self._is_binary(column):  # 'age spot' and 'id card' may be classes
            return (
                bool(found)
                and all(
                    BOOKKEEPING.fullmatch(word)
                    or word in ('is', 'up', 'no', 'number', 'image', 'male', 'female')
                    for word in found
                )
                and any(map(BOOKKEEPING.fullmatch, found))
            )
        return any(BOOKKEEPING.fullmatch(word) or DETAILS.fullmatch(word) for word in found)

    def _without_rivals(self, found: list[int]) -> list[int]:
        def rivals(columns: list[int]) -> bool:
            return len({re.sub(r'\d', '', self.keys[c]) for c in columns}) > 1  # not tag1, tag2

        if rivals(found):  # of `label` (numbers) and `class_name` (words), take the words
            found = [c for c in found if not all(map(str.isdigit, self.values[c]))] or found
        if rivals(found):
            both = ' and '.join(self.titles[c] for c in found)
            raise UserError(f'{self.sheet.path} has tags under both {both}. {SETTING}')
        return found

    def _choose(self) -> None:
        useful = [c for c in self.titles if not self._is_bookkeeping(c)]
        named = [c for c in useful if TAG_HEADER.fullmatch(self.keys[c])]
        alike = [c for c in useful if c not in named and self._says_tags(c)]
        self.cells = self._without_rivals([c for c in named if not self._is_binary(c)])
        if self.cells:
            return self._run_on()
        flags = [
            c
            for c in useful
            if (self.titles[c] in self.classes if self.classes else self._is_mostly_flags(c))
        ]
        worded = self._without_rivals(
            [c for c in alike if self.values[c] and not self._is_mostly_flags(c)]
        )
        if worded and flags and not self.classes:
            raise UserError(
                f'{self.sheet.path} could have its tags under {self.raw[worded[0]]!r}, or as '
                f'yes and no under {listing(self.raw[c] for c in flags)}. {SETTING}'
            )
        # One column called `label` holds class numbers, even if they are 0 and 1.
        counts = flags == alike and not all(map(self._is_binary, flags))
        numbered = len(flags) == 1 and (
            flags == named or counts or 'id' in words(self.raw[flags[0]])
        )
        if flags and not numbered:
            self.flags = {c: self.titles[c] for c in flags}
            return None
        filled = [
            c for c in useful if self.values[c] and not CONFIDENCE_HEADER.fullmatch(self.keys[c])
        ]
        self.cells = worded or named or [c for c in alike if self.values[c]][:1]
        if not self.cells and len(filled) == 1:
            self.cells, self.by_name = filled, False
        self.rivals = [self.raw[c] for c in filled]
        return self._run_on() if self.cells else None

    def _run_on(self) -> None:
        """Tags typed with commas and no quotes run on past the header's last column."""
        last = max(c for c, cell in enumerate(self.header) if cell)
        self.cells += [c for c in self.keys if c > last == self.cells[-1]]

    def _choose_without_header(self) -> None:
        filled = [c for c in self.keys if self.values[c] and c != self.split]
        numeric = [c for c in filled if all(map(is_number, self.values[c]))]
        worded = [c for c in filled if c not in numeric]
        full = all(cells[c] for _, cells in self.sheet.rows for c in filled)
        flags = len(filled) > 1 and full and all(map(self._is_binary, filled))
        if flags and len(filled) == len(self.classes):
            self.flags = dict(zip(filled, self.classes))
        elif len(numeric) == 4 and len(worded) == 1:  # a box and its class
            self.cells = worded
        elif flags or (numeric and worded) or (len(numeric) >= 4 and full):
            raise UserError(
                f'{self.sheet.path} has no header, and its numbers could be classes or something '
                'else. Add a header with "image", and "tags" or the name of each class.'
            )
        else:
            self.cells = filled

    def require_tags(self) -> None:
        if not self.flags and not self.cells:
            raise UserError(
                f'{self.sheet.path} could have its tags under {listing(self.rivals)}. {SETTING}'
                if self.rivals
                else f'{self.sheet.path} has no column of tags. '
                'Name it "tags", or give each class a 0/1 column.'
            )
