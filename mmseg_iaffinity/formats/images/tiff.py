"""The values of a TIFF file, as satellites, microscopes and scanners write them."""

import itertools
import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import UserError
from .bit_depth import Raster, choose_bands

TIFF_MARKS = b'II*\0', b'MM\0*', b'II+\0', b'MM\0+'
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, YCBCR = 0, 1, 2, 3, 6
OLD_JPEG, JPEGS = 6, (7, 33007, 34892)
ASSOCIATED_ALPHA, ALPHA = 1, 2
# GeoTIFF's scale, tie points, matrix and three kinds of keys, and a sensor's polynomials.
GEO_TAGS = 33550, 33922, 34264, 34735, 34736, 34737, 50844
NO_DATA_TAG = 42113
MOST_PAGES, BUFFER_BYTES = 10_000, 16 << 20

logging.getLogger('tifffile').setLevel(logging.CRITICAL)


def _is_ours(page: Any) -> bool:
    """Pillow converts the rest, which are pictures and not measurements: CMYK, Lab, few bits."""
    colours = page.photometric in (WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE)
    colours |= page.photometric == YCBCR and page.compression in JPEGS
    bits = np.max(page.bitspersample)
    return bool(colours and bits >= 8 and page.compression != OLD_JPEG)


def _channels(file: Any) -> tuple[list[int], int]:
    """The pages that are the first image's channels, and the number of images in the stack."""
    first = file.pages.first
    if file.is_imagej or file.is_ome or file.is_shaped or file.is_lsm:
        series = file.series[0]
        sizes = {a: n for a, n in zip(series.axes, series.shape) if a not in first.axes}
        if 'C' in sizes and first.samplesperpixel == 1:
            step = math.prod(list(sizes.values())[list(sizes).index('C') + 1 :])
            return [step * n for n in range(sizes['C'])], math.prod(sizes.values()) // sizes['C']

    def is_copy(page: Any) -> bool:
        """A smaller level of a pyramid, or a mask."""
        shrink = page.imagewidth / first.imagewidth
        alike = abs(page.imagelength - shrink * first.imagelength) <= 2 + 1 / shrink**0.5
        return bool(page.is_reduced or page.is_mask or (shrink < 1 and alike))

    others = (page.aspage() for page in itertools.islice(file.pages, 1, MOST_PAGES))
    return [0], 1 + sum(not is_copy(page) for page in others)


def _read_bands(page: Any, bands: Sequence[int], empty: float | None) -> np.ndarray:
    """(H, W, bands), a part at a time, so that other bands never take memory."""
    about = page.keyframe
    values = np.zeros((about.imagelength, about.imagewidth, len(bands)), about.dtype)
    for part, (plane, depth, top, left, _), shape in page.segments(
        maxworkers=1, buffersize=BUFFER_BYTES
    ):
        target = values[top : top + shape[1], left : left + shape[2]]
        for place, band in enumerate(bands if depth == 0 else ()):
            if not 0 <= (sample := band - plane * shape[3]) < shape[3]:
                continue
            if part is not None:
                target[..., place] = part[0, : target.shape[0], : target.shape[1], sample]
            elif empty is not None:  # a sparse file leaves such parts out
                target[..., place] = empty
    return values


def _no_data(page: Any) -> float | None:
    try:
        value = float(str(page.tags.valueof(NO_DATA_TAG)).strip('\0 ').replace(',', '.'))
    except ValueError:
        return None
    if page.dtype.kind == 'f':
        limit = float(np.finfo(page.dtype).max)  # written in decimals, the least value overshoots
        return float(page.dtype.type(np.clip(value, -limit, limit)))
    limits = np.iinfo(page.dtype)
    return value if limits.min <= value <= limits.max and value == int(value) else None


def _stated_mask(file: Any) -> np.ndarray | None:
    """Boolean (H, W): where GDAL's own mask says that there are no data."""
    first = file.pages.first
    for page in (page.aspage() for page in itertools.islice(file.pages, 1, 20)):
        if page.is_mask and page.shape[:2] == (first.imagelength, first.imagewidth):
            return page.asarray(maxworkers=1) == 0
    return None


def _raster(path: Path, file: Any, bands: Sequence[int] | None) -> Raster:
    page, (channels, pages) = file.pages.first, _channels(file)
    empty, count = _no_data(page), page.samplesperpixel
    extras = list(enumerate(map(int, page.extrasamples), count - len(page.extrasamples)))
    alphas = [pair for pair in extras if pair[1] in (ALPHA, ASSOCIATED_ALPHA)]
    # Some writers call every band after the first alpha. Nothing has two.
    alpha, kind = alphas[0] if len(alphas) == 1 and alphas[0][0] == count - 1 else (None, 0)
    total = len(channels) if channels[1:] else count - (alpha is not None)
    if bands and max(bands) == count and alpha is not None:
        alpha, total = None, count
    chosen, notes = choose_bands(path, total, bands)
    if channels[1:]:
        planes = [file.series[0].pages[channels[band]] for band in chosen]
        values = np.concatenate([_read_bands(plane, [0], empty) for plane in planes], 2)
    else:
        values = _read_bands(page, chosen if alpha is None else [*chosen, alpha], empty)
    raster = Raster(
        values[..., : len(chosen)],
        alpha=None if alpha is None else values[..., -1],
        premultiplied=kind == ASSOCIATED_ALPHA,
        inverted=page.photometric == WHITE_IS_ZERO,
        orientation=int(page.tags.valueof('Orientation', 1)),
        no_data=empty,
        missing=_stated_mask(file),
        notes=notes,
        lossy=page.compression in JPEGS,
    )
    if page.photometric == PALETTE and page.colormap is not None:
        shift = 8 * int(page.colormap.max() > 255)
        raster.palette = (page.colormap.T >> shift).astype(np.uint8)
    is_map = any(code in page.tags for code in GEO_TAGS)
    if raster.alpha is not None and (is_map or bands):
        raster.take_alpha_for_no_data()
    if pages > 1:
        notes.append(
            f'{path} is a stack of {pages} pages, and only the first is read. Save each page that '
            'you want as a file.'
        )
    unusual = page.compression not in (1, 8, 32946) and page.dtype != np.uint8 and count > 1
    raster.misread_before = bool(unusual or channels[1:] or total in (2, 4))
    return raster


def read_tiff(path: Path, bands: Sequence[int] | None, most_pixels: int) -> Raster | None:
    """The first image, or None if it is for Pillow to read."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        if page.imagewidth * page.imagelength > most_pixels or math.prod(page.chunks) > 1 << 31:
            raise UserError(f'{path} has more than {most_pixels:,} pixels. Make it smaller.')
        if not _is_ours(page):
            return None
        if page.dtype is None or page.dtype.kind not in 'uif':
            raise UserError(f'{path} holds {page.dtype} values, and not real numbers. Convert it.')
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            name = getattr(page.compression, 'name', page.compression)
            raise UserError(
                f'{path} has the compression {name}, which is not read. Save it with Deflate.'
            )
        return _raster(path, file, bands)
