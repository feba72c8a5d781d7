"""What one cell of a sheet says: yes, no, or a list of names."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

from ..names import clean, header_key

YES = {'1', '+1', 'true', 't', 'yes', 'y', 'x', '✓', '✔'}
YES |= {'wahr', 'ja', 'vrai', 'oui', 'verdadero', 'sí', 'si'}
NO = {'0', 'false', 'f', 'no', 'n', '✗', 'falsch', 'nein', 'faux', 'non', 'falso'}
BLANK = {'', '-', '–', '—', 'nan', 'na', 'n/a', '#n/a', '<na>', 'none', 'null', 'set()'}
NOT_KNOWN = {'nan', 'na', 'n/a', '#n/a', '<na>', 'null'}  # where a column has its own way to say no
MOST_NESTING = 20
# The keys under which labelling tools put classes, and those that lead to them.
_NAME_KEY = re.compile(
    r'.*labels?|choices?|tags?|class(es)?|categor(y|ies)|(class|category|label|tag)?names?'
)
_INNER_KEY = re.compile(
    r'value|results?|taxonomy|annotations?|objects?|shapes|(class|category)ids?'
)
_NUMBER = re.compile(r'([+-]?\d+)([.,]0+)?(e[+-]?0+)?')


def whole(cell: str) -> str:
    """pandas and spreadsheets write 1 as 1.0 or 1,00, and numpy as 1.000e+00."""
    text = clean(cell).lstrip("'").rstrip('.')
    return number[1] if (number := _NUMBER.fullmatch(text)) else text


def flag(cell: str) -> bool | None:
    value = whole(cell)
    return True if value in YES else False if value in NO or value in BLANK else None


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r'[+-]?(\d+([.,]\d*)?|\.\d+)(e[+-]?\d+)?', cell))


def _is_absent(item: dict) -> bool:
    scores = (v for k, v in item.items() if header_key(str(k)) in ('confidence', 'score'))
    return item.get('was_cancelled') is True or any(score == 0 for score in scores)


def json_names(value: Any, depth: int = 0) -> Iterator[str]:
    if depth > MOST_NESTING:
        raise ValueError(f'is nested more than {MOST_NESTING} deep')
    if isinstance(value, list):
        for item in value:
            yield from json_names(item, depth + 1)
    elif isinstance(value, dict):
        keys = {key: header_key(key) for key in value}
        named = [k for k, key in keys.items() if _NAME_KEY.fullmatch(key)]
        inner = named or [k for k, key in keys.items() if _INNER_KEY.fullmatch(key)]
        if inner and not _is_absent(value):
            yield from json_names([value[key] for key in inner], depth + 1)
        elif not inner and all(item in (0, 1) for item in value.values()):  # {"cat": true}
            yield from (key for key, item in value.items() if item)
        elif not inner:
            raise ValueError('holds an object with no key such as "label" or "name"')
    elif value is not None:
        yield str(value)


def _as_json(cell: str) -> Any:
    try:
        return json.loads(cell)
    except RecursionError:
        raise ValueError(f'is nested more than {MOST_NESTING} deep') from None
    except ValueError:
        if not re.match(r"\[?\s*\{\s*'[^']*'\s*:", cell):
            return None
    try:  # as pandas writes a dict
        words = {'True': 'true', 'False': 'false', 'None': 'null'}
        return json.loads(
            re.sub(r'\b(True|False|None)\b', lambda m: words[m[0]], cell).replace("'", '"')
        )
    except (ValueError, RecursionError):
        raise ValueError('holds an object that is not JSON') from None


def parts(cell: str, separator: str | None) -> list[str]:
    """The names in a cell, in order. Raises ValueError for an object that shows none."""
    if listed := re.fullmatch(r'[\[({](.*)[\])}]', cell, re.DOTALL):
        if (value := _as_json(cell)) is not None:
            found = list(json_names(value))
        else:  # a list, as Python or numpy prints it
            quoted = re.findall(r"'([^']*)'|\"([^\"]*)\"", listed[1])
            numbers = re.fullmatch(r'[\d.\s]+', listed[1])
            found = [a or b for a, b in quoted] or re.split(
                r'\s+' if numbers else '[,;，；、]', listed[1]
            )
    else:
        found = cell.split(separator) if separator else re.split(r'[,;|\n，；、｜､﹐﹔،؛]', cell)
    names = (whole(part.strip().strip('"')) for part in found)
    return [name for name in names if name not in BLANK]


def as_classes(phrase: str, classes: Collection[str]) -> list[str] | None:
    """`phrase` as a row of known `classes`, the longest first, or None if it is not one."""
    rest, found = phrase.split(), []
    longest = max(name.count(' ') for name in classes) + 1
    while rest:
        length = next((n for n in range(longest, 0, -1) if ' '.join(rest[:n]) in classes), 0)
        if not length:
            return None
        found.append(' '.join(rest[:length]))
        del rest[:length]
    return found


def spaces_separate(names: Collection[str]) -> bool | None:
    """Whether the words of `names` are each a tag. None if that is as likely as not.

    A few tags combine into many rows, and one row is often another with a tag more. Names of
    several words are the other way about: there are more words than names.
    """
    phrases = {frozenset(name.split()) for name in names if ' ' in name}
    vocabulary = Counter(word for phrase in phrases for word in phrase)
    extended = sum(
        any(phrase - {word} in phrases for word in phrase) for phrase in phrases if len(phrase) < 30
    )
    if len(phrases) > len(vocabulary):
        return True if extended else None
    return None if extended >= 3 and 4 * extended >= len(phrases) else False
