"""Images of more than 8 bits: their true values, and the rule that scales them to 8."""

import io
import logging

import numpy as np
from PIL import Image

TIFF_MARKS = b'II*\0', b'MM\0*', b'II+\0', b'MM\0+'
BITS_PER_SAMPLE, PHOTOMETRIC, SAMPLE_FORMAT = 258, 262, 339
OUTLIERS = 0.1  # percent at each end, such as hot pixels and no-data marks
SAMPLED_SIDE = 512

logging.getLogger('tifffile').setLevel(logging.ERROR)


def is_deep(image: Image.Image, data: bytes = b'') -> bool:
    """Pillow opens deep colour as 8 bits without saying so, so this looks at the file too."""
    if image.format == 'TIFF':
        tags = getattr(image, 'tag_v2', {})
        return bool(
            np.max(tags.get(BITS_PER_SAMPLE, 1)) > 8 or np.max(tags.get(SAMPLE_FORMAT, 1)) > 1
        )
    if image.format == 'PNG' and data:
        return data[24] > 8
    if image.format == 'PPM' and (tiles := getattr(image, 'tile', None)):
        arguments = tiles[0][3]
        if isinstance(arguments, tuple) and isinstance(arguments[-1], int) and arguments[-1] > 255:
            return True
    return image.mode == 'F' or image.mode.startswith('I')


def tiff_values(data: bytes, most_pixels: int) -> tuple[np.ndarray, dict[str, int]]:
    """The first page as (H, W, bands), and its `pages`, `orientation`, `alpha` and `inverted`."""
    import tifffile

    with tifffile.TiffFile(io.BytesIO(data)) as file:
        page = file.pages.first
        if page.imagewidth * page.imagelength > most_pixels or page.size > 4 * most_pixels:
            raise Image.DecompressionBombError
        values = page.asarray()
        if page.axes not in ('YX', 'YXS', 'SYX') or values.dtype.kind not in 'uif':
            raise ValueError(f'it holds {values.dtype} values along {page.axes}')
        values = np.moveaxis(values, 0, 2) if page.axes == 'SYX' else np.atleast_3d(values)
        return values, dict(
            pages=len(file.pages),
            orientation=int(page.tags.valueof('Orientation', 1)),
            alpha=any(int(kind) in (1, 2) for kind in page.extrasamples),
            inverted=page.photometric == 0,
        )


def deep_values(image: Image.Image | None, data: bytes) -> np.ndarray:
    """(H, W, bands) as they are stored. `image` is Pillow's, if it could open the file."""
    if image is not None and len(image.getbands()) == 1 and image.mode != 'L':
        return np.atleast_3d(np.asarray(image))
    import cv2

    values = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if values is None:
        raise ValueError('its values cannot be decoded')
    return values[..., [2, 1, 0, 3][: values.shape[2]]] if values.ndim == 3 else values[..., None]


def window(values: np.ndarray) -> tuple[float, float, bool]:
    """The values that become black and white, and whether they are the image's own.

    An image that makes fair use of a usual range (0 to 1, 255 or 65535) keeps that range. Any other
    is stretched between its own darkest and brightest values.
    """
    step = max(1, int(np.sqrt(values.shape[0] * values.shape[1]) // SAMPLED_SIDE))
    sample = values[::step, ::step]
    if not (sample := sample[np.isfinite(sample)].astype(np.float64)).size:
        return 0, 1, False
    low, high = np.percentile(sample, [OUTLIERS, 100 - OUTLIERS], method='nearest')
    if low == high:
        low, high = sample.min(), sample.max()
    peak, whole = values.max(where=np.isfinite(values), initial=0), values.dtype.kind != 'f'
    full = 1 if peak <= 1 and not whole else 255 if peak <= 255 else 65535
    signed = values.dtype == np.int16 and peak > 255  # its range ends at 32767
    if low >= 0 and peak <= full and not signed:
        levels = sample * (255 / full)
        eight_bits = low == high or np.abs(levels - levels.round()).max() < 1e-3
        if eight_bits or (high - low >= full / 4 and high > full / 2):
            return 0, full, False
    return (low, high, True) if high > low else (min(low, 0), max(high, 1), False)


def eight_bit(values: np.ndarray, alpha: bool, inverted: bool = False) -> tuple[Image.Image, bool]:
    """The picture in `values` (H, W, bands), and whether it was stretched."""
    colours = values[..., : 3 if values.shape[2] - alpha >= 3 else 1]
    low, high, stretched = window(colours)
    scaled = np.nan_to_num(colours.astype(np.float32), nan=low)
    with np.errstate(over='ignore'):  # a no-data mark may be the least number that there is
        scaled = ((scaled - np.float32(low)) * np.float32(255 / (high - low))).round().clip(0, 255)
    bands = [255 - scaled if inverted else scaled]
    if alpha:
        clear = np.nan_to_num(values[..., -1:].astype(np.float32))
        bands.append((clear * 255 / max(clear.max(), 1)).round().clip(0, 255))
    picture = np.concatenate(bands, 2).astype(np.uint8)
    return Image.fromarray(picture[..., 0] if picture.shape[2] == 1 else picture), stretched
