"""Masks: class indices or VOC colours in, palette PNGs out."""

import io
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from ..errors import UserError
from .files import atomic, digest, read_bytes
from .images.bit_depth import upright
from .images.reader import MAX_PIXELS, deep_values, is_deep, named, opened
from .images.tiff import TIFF_MARKS, read_tiff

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


def _is_renumbered(
    used: np.ndarray, colours: np.ndarray, classes: np.ndarray, length: int, num_classes: int
) -> bool:
    """Whether an optimiser has packed the palette of a mask, so that only its colours name classes.

    It leaves no index unused, and keeps colours that nobody would choose by hand: VOC's, or greys
    that are nearly black. Black and white alone are no such sign.
    """
    if used[-1] >= len(used) or len(set(map(bytes, colours))) < len(used):
        return False
    white = (colours == 255).all(1)
    telling = ~white & colours.any(1)
    greys = (colours == colours[:, :1]).all()
    if not telling.any() or (length > len(used) == num_classes and set(classes) == set(used)):
        return False
    return bool(greys or (classes != used)[~white].any() or used[-1] >= num_classes)


def _from_palette(image: Image.Image, num_classes: int) -> np.ndarray:
    image.load()
    plain = image if image.mode == 'P' else image.getchannel(0)
    indices = np.asarray(plain)
    palette = np.zeros(768, np.uint8)
    listed = image.getpalette('RGB') or []
    palette[: len(listed)] = listed
    used = np.flatnonzero(plain.histogram())
    colours = palette.reshape(256, 3)[used]
    classes = _classes_of(colours, num_classes)
    if classes is None or not _is_renumbered(used, colours, classes, len(listed) // 3, num_classes):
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


def is_lossy(image: Image.Image, data: bytes) -> bool:
    if image.format == 'WEBP':
        return b'VP8L' not in data[:4096]
    if image.format == 'JPEG2000':  # the byte that names its wavelet
        return data[data.find(b'\xff\x52') + 13] == 0
    return image.format in ('JPEG', 'MPO', 'AVIF') or 'jpeg' in str(image.info.get('compression'))


def _from_few_bits(values: np.ndarray, bits: int, num_classes: int) -> np.ndarray:
    """Pillow spreads grey of 2 or 4 bits over 0 to 255. White is unknown unless it is a class."""
    top = (1 << bits) - 1
    return np.where((values == 255) & (top >= num_classes), values, values // (255 // top))


def looks_like_mask(path: Path) -> bool:
    """Whether an image is a few flat colours, as no photograph is. JPEG may have blurred it."""
    try:
        with opened(path) as image:
            small = np.asarray(image.resize((64, 64), Image.Resampling.NEAREST)).astype(int)
            lossy = image.format == 'JPEG'
    except UserError:
        return False
    cells = (small // 32 if lossy else small).reshape(64 * 64, -1)
    colours = np.unique(cells, axis=0)
    if lossy:
        return bool(np.isin(cells, (0, 7)).mean() > 0.97 and (np.ptp(cells, axis=1) == 0).all())
    flat = (small[:, 1:] == small[:, :-1]).mean()
    return bool(
        len(colours) <= 32
        and flat > 0.7
        and (len(colours) > 1 or small.max() < 32 or small.min() == 255)
    )


def _from_tiff(path: Path, num_classes: int) -> np.ndarray | None:
    """The values (H, W), if they are plain numbers. Pillow lacks some of their codecs."""
    with named(path):
        raster = read_tiff(path, None, MAX_PIXELS)
    if not raster or raster.lossy or raster.palette is not None or raster.alpha is not None:
        return None
    values = raster.values[..., 0]
    if (raster.values != values[..., None]).any() and raster.values.shape[2] > 1:
        return None
    blank = np.isnan(values)
    # Maps often declare their background, 0, as no-data.
    if raster.no_data is not None and not 0 <= raster.no_data < num_classes:
        blank |= values == raster.no_data
    return upright(np.where(blank, np.uint8(UNKNOWN), values), raster.orientation)


def _from_picture(path: Path, data: bytes, num_classes: int) -> np.ndarray:
    with opened(path, data) as image:
        if is_lossy(image, data):
            raise UserError(
                f'{path} is a lossy {image.format}, which blurs class numbers. Save masks as PNG.'
            )
        few_bits = re.search(r'\bL;([24])', str(getattr(image, 'tile', '')))
        if is_deep(image, data) and len(image.getbands()) > 1:
            deep = deep_values(image, data)[..., :3]
            image = Image.fromarray(deep.astype(np.uint8)) if deep.max() <= 255 else image
        ImageOps.exif_transpose(image, in_place=True)
        if image.mode in ('P', 'PA'):
            values = _from_palette(image, num_classes)
        elif len(image.getbands()) > 1:
            values = _from_colours(image, num_classes, path)
        else:
            values = np.asarray(image)
    return _from_few_bits(values, int(few_bits[1]), num_classes) if few_bits else values


def read_mask(path: Path, num_classes: int) -> np.ndarray:
    """(H, W) uint8 class indices, with 255 for unknown."""
    data = read_bytes(path)
    values = _from_tiff(path, num_classes) if data.startswith(TIFF_MARKS) else None
    if values is None:
        values = _from_picture(path, data, num_classes)
    if values.dtype == bool and num_classes > 2 and values.any():
        raise UserError(
            f'{path} is black and white, so it names no class. Save class indices, '
            'or set dataset.white_masks=True.'
        )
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


def mask_file(labels: np.ndarray, grey: bool = False) -> bytes:
    """A PNG of (H, W) class indices, with the VOC palette unless it is to be `grey`."""
    image = Image.fromarray(labels.astype(np.uint8, copy=False))
    if not grey:
        image.putpalette(PALETTE.tobytes())
    image.save(file := io.BytesIO(), 'PNG')
    return file.getvalue()


def write_mask(path: Path, labels: np.ndarray) -> None:
    with atomic(path) as file:
        file.write(mask_file(labels))


class PackedMask:
    """A uint8 mask (H, W), compressed to be held in memory. `share` of it is known."""

    def __init__(self, mask: np.ndarray) -> None:
        self.shape, self.data = mask.shape, zlib.compress(mask.tobytes(), 1)
        self._small: dict[tuple, np.ndarray] = {}
        self.share, self.hash = float((mask != UNKNOWN).mean()), digest(mask.tobytes())

    def unpack(self) -> np.ndarray:
        return np.frombuffer(zlib.decompress(self.data), np.uint8).reshape(self.shape).copy()

    def at(self, size: Sequence[int]) -> np.ndarray:
        """It `shrunk` to `size`. Small results are kept, as training asks for them often."""
        if tuple(size) == self.shape:
            return self.unpack()
        if (found := self._small.get(tuple(size))) is None:
            found = shrunk(self.unpack(), size)
            if found.size <= 256 * 256:
                self._small[tuple(size)] = found
        return found


def shrunk(mask: np.ndarray, size: Sequence[int]) -> np.ndarray:
    """`mask` (H, W) at `size`. A cell gets its commonest known class, so thin strokes stay."""
    import cv2

    found, most = np.full(size, UNKNOWN, np.uint8), np.zeros(size, np.float32)
    how = cv2.INTER_AREA if size[0] * size[1] < mask.size else cv2.INTER_LINEAR
    for number in np.flatnonzero(class_areas(mask)[:UNKNOWN]):
        share = cv2.resize((mask == number).astype(np.float32), size[::-1], interpolation=how)
        found[share > most] = number
        most = np.maximum(most, share)
    return found


def class_areas(labels: np.ndarray) -> list[int]:
    """The pixels of each of the 256 values in uint8 `labels` (H, W). It makes no wider copy."""
    return Image.fromarray(labels).histogram()


def overlay(image: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Tint the objects of `image` (H, W, 3) by `labels` (H, W)."""
    tinted = image.copy()
    for top in range(0, len(image), 256):  # in strips, as the image may be very large
        part, found = tinted[top : top + 256], labels[top : top + 256]
        np.copyto(part, part // 2 + PALETTE[found] // 2, where=found[..., None] != 0)
    return tinted
