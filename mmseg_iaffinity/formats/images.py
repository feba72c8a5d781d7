"""The one image reader: any common file, as the RGB picture that a viewer shows."""

import contextlib
import io
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from ..errors import UserError
from .files import digest, read_bytes, walk

ImageSource = str | os.PathLike | Image.Image | np.ndarray
MAX_PIXELS = 256_000_000
_ORIENTATION = 0x0112
# Named, because Pillow hands some other formats (EPS) to outside programs.
FORMATS = 'JPEG', 'PNG', 'TIFF', 'BMP', 'GIF', 'WEBP', 'AVIF', 'PPM', 'JPEG2000', 'TGA'
SUFFIXES = frozenset(
    f'.{suffix}'
    for group in ('jpg jpeg jpe jfif mpo png tif tiff bmp gif', 'webp avif ppm pgm pnm jp2 tga')
    for suffix in group.split()
) | {'.heic', '.heif'}  # listed, so that they are reported rather than passed over

if Image.MAX_IMAGE_PIXELS:  # Pillow's own limit refuses the largest phone photographs
    Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, MAX_PIXELS)
warnings.filterwarnings('ignore', '.*(EXIF|Metadata Warning|decompression bomb)', module='PIL')


def find_images(folder: Path) -> list[Path]:
    return [path for path in walk(folder) if path.suffix.lower() in SUFFIXES]


@contextlib.contextmanager
def opened(path: Path, data: bytes | None = None) -> Iterator[Image.Image]:
    """Open an image without decoding it. Any failure inside the block names the file."""
    stream = io.BytesIO(read_bytes(path) if data is None else data)
    Image.init()
    too_large = UserError(f'{path} has more than {MAX_PIXELS:,} pixels. Make it smaller.')
    try:
        with Image.open(stream, formats=[f for f in FORMATS if f in Image.OPEN]) as image:
            if image.width * image.height > MAX_PIXELS:
                raise too_large
            yield image
    except UserError:
        raise
    except Image.DecompressionBombError:
        raise too_large from None
    except Image.UnidentifiedImageError:
        raise UserError(f'{path} is not a readable image. Save it as JPEG or PNG.') from None
    except Exception as error:  # decoders raise many kinds
        raise UserError(f'{path} is damaged ({error}). Replace or remove it.') from None


def _eight_bit(image: Image.Image) -> Image.Image:
    """Scale deep grey by its range; Pillow would clip it to white."""
    values = np.nan_to_num(np.asarray(image, np.float32))
    peak = values.max()
    full = 1 if image.mode == 'F' and peak <= 1 else 255 if peak <= 255 else max(65535, peak)
    return Image.fromarray((values * (255 / full)).round().clip(0, 255).astype(np.uint8))


def _rgb(image: Image.Image) -> np.ndarray:
    if image.mode == 'F' or image.mode.startswith('I'):
        image = _eight_bit(image)
    if image.has_transparency_data:
        white = Image.new('RGBA', image.size, 'white')
        image = Image.alpha_composite(white, image.convert('RGBA'))
    return np.array(image if image.mode == 'RGB' else image.convert('RGB'))


def read_image(path: Path) -> np.ndarray:
    """(H, W, 3) uint8 RGB, turned upright by its EXIF, with transparent parts on white."""
    with opened(path) as image:
        ImageOps.exif_transpose(image, in_place=True)
        return _rgb(image)


def as_rgb(source: ImageSource) -> np.ndarray:
    """(H, W, 3) uint8 from a file, a Pillow image, or a grey, RGB or RGBA array."""
    if isinstance(source, str | os.PathLike):
        return read_image(Path(source))
    if isinstance(source, Image.Image):
        return _rgb(ImageOps.exif_transpose(source))
    array = np.asarray(source)
    if array.ndim < 2 or array.shape[2:] not in ((), (1,), (3,), (4,)) or not array.size:
        raise UserError(f'An image must be (H, W), (H, W, 3) or (H, W, 4), not {array.shape}.')
    if array.dtype.kind == 'f' and array.min() >= 0 and array.max() <= 1:
        array = (array * 255).round().astype(np.uint8)
    if array.dtype != np.uint8:
        raise UserError(f'An image must be uint8, or floats from 0 to 1. This is {array.dtype}.')
    if array.shape[2:] == (3,):
        return array
    return _rgb(Image.fromarray(array[..., 0] if array.shape[2:] == (1,) else array))


def probe_image(path: Path) -> tuple[str, tuple[int, int]]:
    """Check that an image decodes, as cheaply as can be. Returns its hash and upright (H, W)."""
    data = read_bytes(path)
    with opened(path, data) as image:
        size = image.height, image.width
        if image.format in ('JPEG', 'MPO'):
            turned = image.getexif().get(_ORIENTATION) in (5, 6, 7, 8)
            image.draft('L', (1, 1))
            image.load()
            return digest(data), (size[1], size[0]) if turned else size
        ImageOps.exif_transpose(image, in_place=True)
        return digest(data), (image.height, image.width)


def is_plain_jpeg(path: Path) -> bool:
    """Whether any other reader would see the same picture."""
    with opened(path) as image:
        return (image.format, image.mode, image.getexif().get(_ORIENTATION, 1)) == (
            'JPEG',
            'RGB',
            1,
        )
