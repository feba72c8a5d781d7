"""Which of a data set's tags are classes, and how their owner spells them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable

from ..formats.names import class_key, header_key, printable, words

NEGATIVES = {'no', 'false', 'negative', 'neg', 'absent', 'nothing'}
SOUND = {'normal', 'healthy', 'good', 'ok', 'uninfected', 'defectfree', 'undamaged'}
NEGATIONS = 'no', 'non', 'not', 'without'
FAULT = re.compile(
    r'(tumou?r|defect|disease|lesion|finding|cancer|anomal|abnormal|damage|crack|fault|dement).*|dr'
)
ZERO_AND_ONE = [{'0', '1'}, {'n', 'y'}, {'f', 't'}, {'-1', '1'}]
BETWEEN_NAMES = re.compile(r'[,;|\n\[\](){}":，；、｜]|(?<!\w)\'|\'(?!\w)')
MOST_WORDS = 6  # in a name that stands among others with only spaces between


def _negates(name: str, others: Collection[str]) -> bool:
    """As `no_tumor` does, and `non-cracked` beside `cracked`, but not `no entry` or `nose`."""
    key = header_key(name)
    denied = {
        key[len(word) :] for word in NEGATIONS if key.startswith(word) and key[len(word) + 1 :]
    }
    rests = {header_key(re.sub(r'^with[\W_]', '', other)) for other in others}
    apart = any(word in NEGATIONS for word in words(name)[:1])
    return any(map(FAULT.fullmatch, denied)) or bool(denied & rests and (apart or len(rests) == 1))


def negative_tags(tags: Iterable[Collection[str]]) -> set[str]:
    """Of each image's `tags`, those that say that nothing is there, and never join another."""
    rows = {frozenset(each) for each in tags}
    names = set[str]().union(*rows)
    alone = names - {name for row in rows if len(row) > 1 for name in row}
    if names in ZERO_AND_ONE:
        return {min(names)} & alone
    found = {
        name
        for name in alone
        if header_key(name) in NEGATIVES | SOUND or _negates(name, names - {name})
    }
    return found if found != names else set()


def spellings(keys: Collection[str], texts: Iterable[str], separator: str | None) -> dict[str, str]:
    """How each class is most often written in `texts`, which are names or cells of names."""
    counts = Counter[str]()
    for text, times in Counter(texts).items():
        if class_key(text) in keys:
            counts[text] += times
            continue
        for part in (p for s in text.split(separator or '\n') for p in BETWEEN_NAMES.split(s)):
            each = part.split()
            ends = ((a, a + n) for a in range(len(each)) for n in range(1, MOST_WORDS + 1))
            runs = [part] if class_key(part) in keys else {' '.join(each[a:b]) for a, b in ends}
            counts.update({run: times for run in runs if class_key(run) in keys})
    ordered = sorted(counts, key=lambda name: (-counts[name], name))
    return {
        class_key(name): printable(unicodedata.normalize('NFC', name)) for name in reversed(ordered)
    }
