"""Tags and masks as PASCAL VOC, SBD and the field's repositories store them."""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..errors import UserError, suggestion
from .files import read_bytes
from .pickles import read_npy_dict
from .text import decode, tidy


def read_xml_tags(path: Path, classes: Sequence[str]) -> tuple[int, ...]:
    """The classes of the top-level objects, difficult ones included."""
    data = read_bytes(path)
    # Editors often save in another encoding than the file declares, so trust the bytes first.
    text = decode(data)
    if text is None:
        declared = re.match(rb'\s*<\?xml[^>]*encoding=["\']([\w-]+)', data)
        try:
            text = tidy(data.decode(declared[1].decode() if declared else 'latin1'))
        except (UnicodeError, LookupError):
            text = tidy(data.decode('latin1'))
    try:
        root = ElementTree.fromstring(re.sub(r'^\s*<\?xml[^>]*>', '', text).strip())
    except ElementTree.ParseError as error:
        raise UserError(f'{path} is not valid XML ({error}).') from None
    numbers = {_plain(name): number for number, name in enumerate(classes)}
    tags = set()
    for item in root.findall('{*}object'):
        name = item.findtext('{*}name') or ''
        if _plain(name) not in numbers:
            raise UserError(f'{path} has the unknown class {name!r}. {suggestion(name, classes)}')
        tags.add(numbers[_plain(name)])
    return tuple(sorted(tags - {0}))


def _plain(name: str) -> str:
    return re.sub(r'[\W_]', '', name.casefold())  # 'tv/monitor' and 'potted plant' are common


def read_cls_labels(path: Path, num_classes: int) -> dict[str, tuple[int, ...]]:
    """Tags by id from a `cls_labels.npy`, whose keys are ids or integers such as 2007000032."""
    tags = {}
    for key, flags in read_npy_dict(path).items():
        if np.shape(flags) != (num_classes - 1,) or not np.isin(flags, (0, 1)).all():
            raise UserError(f'{path}: {key} must have {num_classes - 1} flags of 0 or 1.')
        name = key if isinstance(key, str) else f'{str(key)[:4]}_{str(key)[4:]}'
        tags[name] = tuple((np.flatnonzero(flags) + 1).tolist())
    return tags


def read_sbd_mask(path: Path, num_classes: int) -> np.ndarray:
    """(H, W) uint8 from one of SBD's `cls/*.mat` files."""
    from scipy.io import loadmat

    try:
        values = np.asarray(loadmat(path, simplify_cells=True)['GTcls']['Segmentation'])
    except Exception as error:  # scipy raises many kinds
        raise UserError(f'{path} is not an SBD class mask ({error}).') from None
    if values.ndim != 2 or ((values >= num_classes) & (values != 255)).any():
        raise UserError(f'{path} is not a mask of classes 0 to {num_classes - 1}.')
    return np.ascontiguousarray(values, np.uint8)
