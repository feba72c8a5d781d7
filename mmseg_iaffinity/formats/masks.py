"""Masks: class indices or VOC colours in, palette PNGs out."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from ..errors import UserError
from .files import atomic
from .images import opened

UNKNOWN = 255
MAX_CLASSES = 255  # background included, so that a label and UNKNOWN fit in a byte


def _voc_palette() -> np.ndarray:
    """VOC deals the bits of an index to red, green and blue in turn, from their top bit down."""
    index = np.arange(256)
    colours = np.zeros((256, 3), np.uint8)
    for bit in range(8):
        colours[:, bit % 3] |= ((index >> bit & 1) << 7 - bit // 3).astype(np.uint8)
    return colours


PALETTE = _voc_palette()
_CLASS_OF = {tuple(colour): index for index, colour in enumerate(PALETTE.tolist())}
_CLASS_OF[255, 255, 255] = UNKNOWN


def _valid(values: np.ndarray, num_classes: int) -> np.ndarray:
    return ((values >= 0) & (values < num_classes)) | (values == UNKNOWN)


def _classes_of(colours: np.ndarray, num_classes: int) -> np.ndarray | None:
    """The classes of (K, 3) colours, if all are VOC colours or all are indices saved as grey."""
    by_colour = np.array([_CLASS_OF.get(tuple(colour), -1) for colour in colours.tolist()])
    if _valid(by_colour, num_classes).all():
        return by_colour
    grey = (colours == colours[:, :1]).all() and _valid(colours[:, 0], num_classes).all()
    return colours[:, 0] if grey else None


def _from_palette(image: Image.Image, num_classes: int) -> np.ndarray:
    image.load()
    plain = image if image.mode == 'P' else image.getchannel(0)
    indices = np.asarray(plain)
    palette = np.zeros(768, np.uint8)
    listed = image.getpalette('RGB') or []
    palette[: len(listed)] = listed
    used = np.flatnonzero(plain.histogram())
    colours = palette.reshape(256, 3)[used]
    # Editors and optimisers renumber a palette, so colours that name classes come first.
    classes = _classes_of(colours, num_classes)
    if classes is None or len(set(map(bytes, colours))) < len(used) or (classes == used).all():
        return indices
    table = np.zeros(256, np.uint8)
    table[used] = classes
    return table[indices]


def _from_colours(image: Image.Image, num_classes: int, path: Path) -> np.ndarray:
    pixels = np.array(image.convert('RGBA')).view('<u4')[..., 0]
    packed, where = np.unique(pixels, return_inverse=True)
    rgba = packed.view(np.uint8).reshape(-1, 4)
    colours = rgba[:, :3]
    colours[(rgba[:, 3] == 0) & (colours != PALETTE[UNKNOWN]).any(1)] = 0  # clear is background
    classes = _classes_of(colours, num_classes)
    if classes is None:
        odd = [c for c in colours if _classes_of(c[None], num_classes) is None] or list(colours)
        raise UserError(
            f'{path} has the colour {tuple(odd[0].tolist())}, which is not the VOC colour of any '
            f'of the {num_classes} classes. Save class indices or VOC colours, without smoothing.'
        )
    return classes.astype(np.uint8)[where.reshape(pixels.shape)]


def read_mask(path: Path, num_classes: int) -> np.ndarray:
    """(H, W) uint8 class indices, with 255 for unknown."""
    with opened(path) as image:
        if image.format in ('JPEG', 'MPO'):
            raise UserError(f'{path} is a JPEG, which blurs class numbers. Save masks as PNG.')
        ImageOps.exif_transpose(image, in_place=True)
        if image.mode in ('P', 'PA'):
            values = _from_palette(image, num_classes)
        elif len(image.getbands()) > 1:
            values = _from_colours(image, num_classes, path)
        else:
            values = np.asarray(image)
    if values.dtype == bool and num_classes > 2 and values.any():
        raise UserError(f'{path} is black and white, so it names no class. Save class indices.')
    if values.dtype != np.uint8 and values.max() > 255:
        # Converters to 16 bits multiply by 257; others only write unknown as 65535.
        values = np.where(values % 257 == 0, values // 257, values)
    wrong = ~_valid(values, num_classes)
    if values.dtype.kind == 'f':
        wrong |= values % 1 != 0
    if wrong.any():
        raise UserError(
            f'{path} has the value {values[wrong][0]}. A mask holds classes 0 to '
            f'{num_classes - 1}, and 255 for unknown.'
        )
    return values.astype(np.uint8)


def write_mask(path: Path, labels: np.ndarray) -> None:
    """Write (H, W) class indices as a PNG with the VOC palette."""
    image = Image.fromarray(labels.astype(np.uint8, copy=False))
    image.putpalette(PALETTE.tobytes())
    with atomic(path) as file:
        image.save(file, 'PNG')


def overlay(image: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Tint the objects of `image` (H, W, 3) by `labels` (H, W)."""
    return np.where(labels[..., None] == 0, image, image // 2 + PALETTE[labels] // 2)
