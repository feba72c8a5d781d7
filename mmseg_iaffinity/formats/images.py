"""The one image reader: any common file, as the RGB picture that a viewer shows."""

import contextlib
import io
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from ..errors import UserError
from .deep import PHOTOMETRIC, TIFF_MARKS, deep_values, eight_bit, is_deep, tiff_values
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
def _named(path: Path) -> Iterator[None]:
    """Any failure inside the block names the file."""
    try:
        yield
    except UserError:
        raise
    except Image.DecompressionBombError:
        raise UserError(f'{path} has more than {MAX_PIXELS:,} pixels. Make it smaller.') from None
    except Image.UnidentifiedImageError:
        raise UserError(f'{path} is not a readable image. Save it as JPEG or PNG.') from None
    except Exception as error:  # decoders raise many kinds
        raise UserError(f'{path} is damaged ({error}). Replace or remove it.') from None


def _open(data: bytes) -> Image.Image:
    Image.init()
    image = Image.open(io.BytesIO(data), formats=[f for f in FORMATS if f in Image.OPEN])
    if image.width * image.height > MAX_PIXELS:
        raise Image.DecompressionBombError
    return image


@contextlib.contextmanager
def opened(path: Path, data: bytes | None = None) -> Iterator[Image.Image]:
    """Open an image without decoding it. Any failure inside the block names the file."""
    with _named(path), _open(read_bytes(path) if data is None else data) as image:
        yield image


def _deep(path: Path, data: bytes, image: Image.Image | None) -> tuple[Image.Image, bool]:
    """A file of more than 8 bits as one of 8, and whether the first release read it otherwise."""
    found = None
    if data.startswith(TIFF_MARKS):
        try:
            found = tiff_values(data, MAX_PIXELS)
        except (ValueError, ImportError, KeyError, NotImplementedError):  # it lacks a codec
            if image is None:
                found = _opencv_tiff(data)
    if found is None:
        assert image is not None
        inverted = getattr(image, 'tag_v2', {}).get(PHOTOMETRIC) == 0
        orientation = 1 if image.format == 'TIFF' else image.getexif().get(_ORIENTATION, 1)
        about = dict(alpha=image.mode in ('LA', 'RGBA'), inverted=inverted, orientation=orientation)
        found = deep_values(image, data), about
    values, about = found
    if values.shape[2] > 4:
        raise UserError(f'{path} has {values.shape[2]} bands. Save the three that you want as RGB.')
    picture, stretched = eight_bit(values, bool(about['alpha']), bool(about['inverted']))
    if image is not None and len(image.getbands()) > 1 and not stretched and values.max() > 255:
        return image, False  # Pillow keeps the high byte of full-range colour
    picture.getexif()[_ORIENTATION] = about['orientation']
    picture.info['pages'] = about.get('pages', 1)
    return picture, stretched or bool(about['inverted']) or values.shape[2] > 1


def _opencv_tiff(data: bytes) -> tuple[np.ndarray, dict[str, int]]:
    values = deep_values(None, data)
    return values, dict(alpha=values.shape[2] == 4, inverted=False, orientation=1)


def _decoded(path: Path, data: bytes) -> tuple[Image.Image, bool]:
    """The image in 8 bits, and whether the first release read it otherwise."""
    try:
        image = _open(data)
    except Image.UnidentifiedImageError:
        if not data.startswith(TIFF_MARKS):
            raise
        return _deep(path, data, None)
    return _deep(path, data, image) if is_deep(image, data) else (image, False)


def _rgb(image: Image.Image) -> np.ndarray:
    if image.mode == 'F' or image.mode.startswith('I'):
        image = eight_bit(np.atleast_3d(np.asarray(image)), alpha=False)[0]
    if image.has_transparency_data:
        white = Image.new('RGBA', image.size, 'white')
        image = Image.alpha_composite(white, image.convert('RGBA'))
    return np.array(image if image.mode == 'RGB' else image.convert('RGB'))


def read_image(path: Path) -> np.ndarray:
    """(H, W, 3) uint8 RGB, turned upright by its EXIF, with transparent parts on white."""
    with _named(path):
        image = _decoded(path, read_bytes(path))[0]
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


def probe_image(
    path: Path, warn: Callable[[str], None] = lambda text: None
) -> tuple[str, tuple[int, int]]:
    """Check that an image decodes, as cheaply as can be. Returns its hash and upright (H, W)."""
    data = read_bytes(path)
    with _named(path):
        image, rescaled = _decoded(path, data)
        size = image.height, image.width
        if image.format in ('JPEG', 'MPO'):
            turned = image.getexif().get(_ORIENTATION) in (5, 6, 7, 8)
            image.draft('L', (1, 1))
            image.load()
            return digest(data), (size[1], size[0]) if turned else size
        if (pages := image.info.get('pages') or getattr(image, 'n_frames', 1)) > 1:
            warn(f'{path} is a stack of {pages} pages, and only the first is read.')
        ImageOps.exif_transpose(image, in_place=True)
        # A run that saw it as black must be made again.
        return digest(data + b'rescaled' * rescaled), (image.height, image.width)


def is_plain_jpeg(path: Path) -> bool:
    """Whether any other reader would see the same picture."""
    with opened(path) as image:
        return (image.format, image.mode, image.getexif().get(_ORIENTATION, 1)) == (
            'JPEG',
            'RGB',
            1,
        )
