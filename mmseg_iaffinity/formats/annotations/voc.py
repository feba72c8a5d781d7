"""Tags and masks as PASCAL VOC, SBD and the field's repositories store them."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...errors import UserError
from ..files import read_bytes
from ..pickles import read_npy_dict
from ..text import UNREADABLE, decode

MOST_XML_BYTES = 16_000_000


def read_xml_names(path: Path) -> list[str]:
    """The classes of the top-level objects, difficult ones included."""
    # Tools often write a path in another encoding than the file declares. Only the names matter.
    text = decode(read_bytes(path, MOST_XML_BYTES))
    if '<!ENTITY' in text:
        raise UserError(f'{path} defines entities, which an annotation has no need of.')
    try:
        root = ElementTree.fromstring(re.sub(r'^\s*<\?xml[^>]*>', '', text).strip())
    except ElementTree.ParseError as error:
        raise UserError(f'{path} is not valid XML ({error}).') from None
    names = [item.findtext('{*}name') or '' for item in root.findall('{*}object')]
    if UNREADABLE in ''.join(names):
        raise UserError(f'The classes in {path} are not Unicode text. Save it as UTF-8.')
    return names


def plain(name: str) -> str:
    return re.sub(r'[\W_]', '', name.casefold())  # 'tv/monitor' and 'potted plant' are common


def _are_flags(flags: object, count: int) -> bool:
    values = flags.tolist() if isinstance(flags, np.ndarray) and flags.shape == (count,) else flags
    listed = isinstance(values, list | tuple) and len(values) == count
    return listed and all(np.isscalar(value) and value in (0, 1) for value in values)  # type: ignore[union-attr]


def read_cls_labels(path: Path, num_classes: int) -> dict[str | int, tuple[int, ...]]:
    """Tags by id from a `cls_labels.npy`, whose keys are ids, or the numbers in them."""
    tags: dict[str | int, tuple[int, ...]] = {}
    for key, flags in read_npy_dict(path).items():
        if not _are_flags(flags, num_classes - 1):
            raise UserError(f'{path}: {key} must have {num_classes - 1} flags of 0 or 1.')
        tags[int(key) if isinstance(key, int | np.integer) else str(key)] = tuple(
            (np.flatnonzero(flags) + 1).tolist()
        )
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
