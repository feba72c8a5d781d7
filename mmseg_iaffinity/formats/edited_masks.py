"""Masks from image editors, read as they look: with clear layers, soft edges and any palette."""

from collections.abc import Callable, Mapping
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageOps

from ..errors import UserError
from .files import read_bytes
from .images.reader import is_deep, opened
from .masks import PALETTE, UNKNOWN, is_lossy, read_mask

SOFT_EDGE = 0.02  # how wide one may be, as a share of the image's side
OPAQUE = 128
LARGE = 25_000_000  # pixels, beyond which a photograph is known by its format or its file's size


def _rgba(path: Path) -> tuple[np.ndarray, str] | None:
    """(H, W, 4) and Pillow's mode, for a lossless picture of 8 bits."""
    data = read_bytes(path)
    try:
        with opened(path, data) as image:
            if is_lossy(image, data) or is_deep(image, data):
                return None
            ImageOps.exif_transpose(image, in_place=True)
            return np.array(image.convert('RGBA')), image.mode
    except UserError:
        return None


def _is_edge(doubtful: np.ndarray) -> bool:
    """Whether the true pixels of `doubtful` (H, W) are nowhere more than a rim."""
    depth = cv2.distanceTransform(doubtful.view(np.uint8), cv2.DIST_C, 3).max()
    return bool(depth <= max(4, SOFT_EDGE * max(doubtful.shape)) and doubtful.mean() < 0.5)


def _by_colour(rgb: np.ndarray, colours: Mapping[tuple[int, ...], int]) -> np.ndarray:
    """int16 (H, W), with -1 for any other colour."""
    packed = rgb[..., 0].astype(np.int32) << 16 | rgb[..., 1].astype(np.int32) << 8 | rgb[..., 2]
    used, where = np.unique(packed, return_inverse=True)
    values = [colours.get((c >> 16, c >> 8 & 255, c & 255), -1) for c in used.tolist()]
    return np.array(values, np.int16)[where.reshape(packed.shape)]


def _without_soft_edges(looks: np.ndarray) -> np.ndarray | None:
    """A blend of two colours may be a third class's by chance, but then it fills no area."""
    solid = np.isin(
        looks,
        [
            value
            for value in np.unique(looks[looks >= 0])
            if cv2.erode((looks == value).view(np.uint8), np.ones((3, 3), np.uint8)).any()
        ],
    )
    # A stroke of a wrong colour is thin too, but it has no blends beside it.
    return np.where(solid, looks, UNKNOWN) if _is_edge(~solid) else None


def read_white(path: Path) -> np.ndarray:
    """Boolean (H, W) of a mask in white on black, whose edges may be grey."""
    pixels, mode = _rgba(path) or (None, '')
    if pixels is not None and np.ptp(pixels[..., :3], axis=2).max() < 16:  # read as it looks
        grey = pixels[..., 0] * (pixels[..., 3] / np.float32(255))
        has_numbers = mode == 'L' and np.isin(grey, (0, 1, UNKNOWN)).all()
        if not has_numbers and grey.max() > 223 and _is_edge((grey > 31) & (grey < 224)):
            return grey >= 128
    return read_mask(path, 2) > 0


def without_clear(path: Path, values: np.ndarray, warn: Callable[[str], None]) -> np.ndarray:
    """The `values` (H, W) of a mask, with 255 where it is clear if the background has strokes."""
    pixels, _ = _rgba(path) or (None, '')
    if pixels is None or not (clear := pixels[..., 3] < OPAQUE).any():
        return values
    if (values[~clear] == 0).any():
        return np.where(clear, UNKNOWN, values).astype(np.uint8)
    warn('is clear in places, which count as background. Add a black stroke if they are not drawn')
    return values


def read_edited(
    path: Path,
    count: int,
    warn: Callable[[str], None],
    colours: Mapping[tuple[int, ...], int] | None = None,
) -> np.ndarray:
    """uint8 (H, W): values under `count`, and 255 where nothing is drawn.

    Args:
        warn: Gets the end of a sentence about the file, where it could be read in two ways.
        colours: The value of each colour, if they are not VOC's.
    """
    values, error = None, UserError(f'{path} has a colour that its table of classes lacks.')
    try:
        values = read_mask(path, count)
    except UserError as found:
        error = error if colours and 'colour' in str(found) else found
    pixels, mode = _rgba(path) or (None, '')
    if pixels is None or mode in ('1', 'L'):
        if values is not None:
            return values
        if (
            pixels is not None
            and pixels[..., 0].max() == 255
            and len(np.unique(pixels)) > count + 1
        ):
            raise UserError(
                f'{error} If it is white with soft edges, set dataset.white_masks=True.'
            )
        raise error
    own = {tuple(PALETTE[n].tolist()): n for n in (*range(count), UNKNOWN)} | {(255,) * 3: UNKNOWN}
    clear, indexed = pixels[..., 3] < OPAQUE, mode in ('P', 'PA')
    looks = _by_colour(pixels[..., :3], colours or own)
    clear &= (pixels[..., :3] != PALETTE[UNKNOWN]).any(2)
    looks[clear] = 0
    # Black and white alone tell no classes apart, so in a palette their indices do.
    telling = looks.min() >= 0 and (colours or not np.isin(looks, (0, UNKNOWN)).all())
    if telling and indexed and values is not None and (looks != values)[~clear].any():
        warn('has its palette in another order than the classes, and is read by the colours')
    if telling:
        values = looks
    elif values is None or (colours and not indexed):
        blends = len(np.unique(pixels[..., :3][looks < 0], axis=0))
        if blends < 2 or (values := _without_soft_edges(looks)) is None:
            raise error
        warn('has soft edges, which count as not drawn')
    elif indexed and (values == 0).any():
        black = values[~pixels[..., :3].any(2) & ~clear]
        if len(black) and 0 < black.min() < UNKNOWN:
            raise UserError(
                f'{path} has black at the index {black.min()} of its palette. That could be the '
                "background or a class. Save it with VOC's colours, or with black first."
            )
    if clear.any() and (values[~clear] == 0).any():  # the background has strokes of its own
        return np.where(clear, UNKNOWN, values).astype(np.uint8)
    if clear.any() and not indexed:
        warn(
            'is clear in places, which count as background. Add a black stroke if they are not '
            'drawn'
        )
    return np.where(clear & (not indexed), 0, values).astype(np.uint8)


def is_photograph(path: Path, original: Callable[[], np.ndarray] | None) -> bool:
    """Whether a picture is far from flat, or looks like its `original` (H, W, 3), if it has one."""
    try:
        with opened(path) as image:
            if image.width * image.height > LARGE:  # decoding would take long
                return (
                    image.format in ('JPEG', 'MPO')
                    or path.stat().st_size > image.width * image.height // 4
                )
            picture = ImageOps.exif_transpose(image).convert('RGB')
    except UserError:
        return False
    cells = np.asarray(picture.resize((64, 64), Image.Resampling.NEAREST)).astype(int)
    colours, counts = np.unique(cells.reshape(-1, 3), axis=0, return_counts=True)
    if len(colours) > 32 and np.sort(counts)[-8:].sum() < 0.5 * counts.sum():
        return True
    if original is None or len(colours) <= 8 and cells.max() < 32:  # class numbers look black
        return False
    pair = picture, Image.fromarray(original())
    ours, theirs = (np.asarray(each.resize((16, 16), Image.Resampling.BOX), float) for each in pair)
    return bool(np.abs(ours - theirs).max() < 16)
