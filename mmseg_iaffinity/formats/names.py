"""What the words in people's headers, folders and tags mean."""

import re
import unicodedata

SPLITS = {
    **dict.fromkeys(('train', 'training', 'trn'), 'train'),
    **dict.fromkeys(('val', 'valid', 'validation', 'dev', 'eval'), 'val'),
    **dict.fromkeys(('test', 'testing'), 'test'),
}
# Beside a split's name in a folder's, these change nothing: train_images, seg_test, val-jpg.
_FILLER = re.compile(
    r'(image|img|photo|pic|label|set|split|file)s?|data(set)?|jpe?g|png|tif|seg|v|obj'
)
_NO_CLASS = re.compile(
    r'background|bg|ignored?|void|none|null|un(label+|tagg|annotat)ed'
    r'|no(finding|label|tag|class|object|annotation|category|defect)s?'
)


def printable(text: str) -> str:
    """Without stray spaces, a terminal's colour codes or other control characters."""
    return ' '.join(re.sub(r'\x1b\[[\d;]*m|[\0-\x08\x0e-\x1b\x7f]', '', text).split())


def clean(text: str) -> str:
    """Text as people mean it: without case, stray spaces or two ways to write a letter."""
    return printable(unicodedata.normalize('NFKC', text).casefold())


def class_key(name: str) -> str:
    """What all the spellings of a class have in common."""
    return clean(name).rstrip('.')


def header_key(text: str) -> str:
    return re.sub(r'[\W_]', '', clean(text))


def words(text: str) -> list[str]:
    """Those of 'Finding Labels', 'class_id' or 'ClassId', without digits."""
    return re.findall(r'[^\W\d_]+', clean(re.sub(r'(?<=[a-z])(?=[A-Z])', ' ', text)))


def is_no_class(name: str) -> bool:
    """Whether a tag such as 'No Finding' or `_background_` says that there is nothing."""
    return bool(_NO_CLASS.fullmatch(header_key(name)))


def is_unlabeled(name: str) -> bool:
    """Whether such a tag may also mean that nobody has looked."""
    return bool(
        re.fullmatch(r'un(label+|tagg|annotat)ed|no(label|tag|annotation)s?', header_key(name))
    )


def is_ignored(name: str) -> bool:
    """Whether a shape such as LabelMe's `__ignore__` marks pixels as unknown."""
    return header_key(name) in ('ignore', 'ignored', 'void')


def folder_split(name: str) -> str | None:
    """The split that a folder is named for, such as `valid`, `train2017` or `test_images`."""
    found = [word for word in words(name) if not _FILLER.fullmatch(word)]
    return SPLITS.get(found[0]) if len(found) == 1 else None


def file_split(stem: str) -> str | None:
    """The one split that a file's name mentions, as in `instances_val2017` or `train_labels`."""
    found = {SPLITS[word] for word in words(stem) if word in SPLITS}
    return found.pop() if len(found) == 1 else None


def natural(name: str) -> list[tuple[int, str]]:
    """Sorts 2 before 10."""
    parts = re.split(r'([0-9]+)', name)
    return [(len(p.lstrip('0')), p.lstrip('0')) if i % 2 else (0, p) for i, p in enumerate(parts)]
