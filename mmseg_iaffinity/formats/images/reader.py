"""The one image reader: any common file, as the RGB picture that a viewer shows."""

import contextlib
import io
import math
import os
import struct
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from ...errors import UserError
from ..files import digest, head_of, read_bytes
from .bit_depth import Pixels, Range, Raster, choose_bands, misfit
from .tiff import TIFF_MARKS, read_tiff

ImageSource = str | os.PathLike | Image.Image | np.ndarray
MAX_PIXELS = 256_000_000
PLAIN = Pixels()
OVERSHOOT = 0.2  # beyond 0 and 1, which sharp resizing leaves in an image of floats
_ORIENTATION, _JPEG2000_SIZES = 0x0112, b'\xff\x4f\xff\x51'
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


@contextlib.contextmanager
def named(path: Path) -> Iterator[None]:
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
    with named(path), _open(read_bytes(path) if data is None else data) as image:
        yield image


def is_deep(image: Image.Image, data: bytes = b'') -> bool:
    """Pillow opens deep colour as 8 bits without saying so, so this looks at the file too."""
    if image.format == 'PNG' and data:
        return data[24] > 8
    if image.format == 'JPEG2000' and data:
        return data[data.find(_JPEG2000_SIZES) + 42] % 128 > 7
    if image.format == 'PPM' and (tiles := getattr(image, 'tile', None)):
        arguments = tiles[0][3]
        if isinstance(arguments, tuple) and isinstance(arguments[-1], int) and arguments[-1] > 255:
            return True
    return image.mode == 'F' or image.mode.startswith('I')


def deep_values(image: Image.Image, data: bytes) -> np.ndarray:
    """(H, W, bands) as they are stored."""
    if image.format == 'JPEG2000':
        import imagecodecs

        return np.atleast_3d(imagecodecs.jpeg2k_decode(data))
    if len(image.getbands()) == 1 and image.mode != 'L':
        return np.atleast_3d(np.asarray(image))
    import cv2

    values = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if values is None:
        raise ValueError('its values cannot be decoded')
    return values[..., [2, 1, 0, 3][: values.shape[2]]] if values.ndim == 3 else values[..., None]


def _raster(
    name: object, values: np.ndarray, bands: Sequence[int] | None, has_alpha: bool = False
) -> Raster:
    """Of `values` (H, W, bands)."""
    chosen, notes = choose_bands(name, values.shape[2] - has_alpha, bands)
    return Raster(values[..., chosen], values[..., -1] if has_alpha else None, notes=notes)


def _decoded(path: Path, bands: Sequence[int] | None) -> Raster | Image.Image:
    """An ordinary picture stays Pillow's, and is not yet decoded."""
    if head_of(path, 4) in TIFF_MARKS and (raster := read_tiff(path, bands, MAX_PIXELS)):
        return raster
    data = read_bytes(path)
    try:
        image = _open(data)
    except Image.UnidentifiedImageError:
        if _JPEG2000_SIZES not in data[: 1 << 20]:
            raise
        return _raster(path, _many_bands(data), bands)
    if not is_deep(image, data):
        return image
    values = deep_values(image, data)
    # In JPEG 2000, a fourth band is alpha only if a box defines the channels.
    has_alpha = values.shape[2] in (2, 4) and (image.format != 'JPEG2000' or b'cdef' in data[:4096])
    raster = _raster(path, values, bands, has_alpha)
    raster.orientation = image.getexif().get(_ORIENTATION, 1)
    raster.misread_before = image.format == 'JPEG2000'
    return raster


def _many_bands(data: bytes) -> np.ndarray:
    """(H, W, bands) of a JPEG 2000 that has more of them than Pillow opens."""
    import imagecodecs

    at = data.find(_JPEG2000_SIZES) + 8
    if math.prod(struct.unpack('>II', data[at : at + 8])) > MAX_PIXELS:
        raise Image.DecompressionBombError
    return np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False))


@dataclass
class Picture:
    """
    Args:
        rgb: uint8 (H, W, 3), upright, with transparent parts on white.
        missing: Boolean (H, W), if the file has no data somewhere.
        range: Of a file of more than 8 bits.
        notes: What its user should know.
    """

    rgb: np.ndarray
    missing: np.ndarray | None = None
    range: Range | None = None
    notes: list[str] = field(default_factory=list)


def _picture(name: object, found: Raster | Image.Image, pixels: Pixels) -> Picture:
    if isinstance(found, Image.Image):
        pages = 1 if found.format == 'MPO' else getattr(found, 'n_frames', 1)
        notes = [f'{name} is a stack of {pages} pages, and only the first is read.'] * (pages > 1)
        ImageOps.exif_transpose(found, in_place=True)
        if found.has_transparency_data:
            white = Image.new('RGBA', found.size, 'white')
            found = Image.alpha_composite(white, found.convert('RGBA'))
        rgb = np.array(found if found.mode == 'RGB' else found.convert('RGB'))
        if pixels.bands:
            rgb = _raster(name, rgb, pixels.bands).picture((0, 255))[0]
        return Picture(rgb, notes=notes)
    own = found.range() if found.is_deep else None
    window = pixels.fixed_window or (own.window if own else (0, 1))
    warning = own and misfit(name, own, window)
    return Picture(*found.picture(window), own, found.notes + ([warning] if warning else []))


def _checked(array: np.ndarray, pixels: Pixels) -> np.ndarray:
    """(H, W) or (H, W, bands), in uint8 unless `pixels` has a window for deeper values."""
    is_bands_first = array.ndim == 3 and array.shape[2] > 4 and len(array) < min(array.shape[1:])
    counts = array.shape[2:] in ((), (1,), (3,), (4,)) or (pixels.bands and array.ndim == 3)
    if array.ndim < 2 or not counts or not array.size or is_bands_first:
        hint = ' If its bands come first, give array.transpose(1, 2, 0).' * is_bands_first
        raise UserError(
            f'An image must be (H, W), (H, W, 3) or (H, W, 4), not {array.shape}.{hint}'
        )
    if array.dtype == np.uint8 or (pixels.fixed_window and array.dtype.kind in 'uif'):
        return array
    if array.dtype.kind == 'f' and array.min() >= -OVERSHOOT and array.max() <= 1 + OVERSHOOT:
        return (array.clip(0, 1) * 255).round().astype(np.uint8)
    span = f', from {array.min():g} to {array.max():g}' if array.dtype.kind in 'uif' else ''
    raise UserError(f'An image must be uint8, or floats from 0 to 1. This is {array.dtype}{span}.')


def read_picture(source: ImageSource, pixels: Pixels = PLAIN) -> Picture:
    """From a file, a Pillow image, or a grey, RGB or RGBA array."""
    if isinstance(source, str | os.PathLike):
        with named(path := Path(source).expanduser()):
            return _picture(path, _decoded(path, pixels.bands), pixels)
    if isinstance(source, Image.Image):
        with named(Path(getattr(source, 'filename', '') or 'The image')):
            image = ImageOps.exif_transpose(source)
            found = Raster(np.atleast_3d(np.asarray(image))) if is_deep(image) else image
            return _picture('The image', found, pixels)
    array = _checked(np.asarray(source), pixels)
    if array.dtype == np.uint8 and array.shape[2:] == (3,) and not pixels.bands:
        return Picture(array)
    has_alpha = array.shape[2:] == (4,) and array.dtype == np.uint8 and not pixels.bands
    found = _raster('The array', np.atleast_3d(array), pixels.bands, has_alpha)
    return _picture('The array', found, pixels)


def read_image(source: ImageSource, pixels: Pixels = PLAIN) -> np.ndarray:
    """(H, W, 3) uint8 RGB, turned upright by its EXIF, with transparent parts on white."""
    return read_picture(source, pixels).rgb


@dataclass(slots=True)
class Probe:
    """
    Args:
        hash: Of the file.
        look: A hash that its copies share, whatever else their files hold.
        size: (H, W), upright.
    """

    hash: str
    look: str
    size: tuple[int, int]
    missing: np.ndarray | None = None
    range: Range | None = None
    notes: Sequence[str] = ()


def probe_image(path: Path, bands: Sequence[int] | None = None, quick: bool = True) -> Probe:
    """Check that an image decodes. If `quick`, a JPEG's `look` compares only with another's."""
    data = read_bytes(path)
    with named(path):
        found = _decoded(path, bands)
        if quick and not bands and getattr(found, 'format', None) in ('JPEG', 'MPO'):
            assert isinstance(found, Image.Image)
            size, turned = found.size, found.getexif().get(_ORIENTATION) in (5, 6, 7, 8)
            found.draft('L', (1, 1))
            return Probe(digest(data), digest(found.tobytes()), size if turned else size[::-1])
        picture = _picture(path, found, Pixels(bands=bands))
    look = picture.rgb
    if isinstance(found, Raster):
        # A run that saw another picture must be made again.
        own, values = picture.range, found.values
        colour = values.shape[2] > 1 and (values.dtype != np.uint16 or values.max() <= 255)
        data += b'rescaled' * bool(
            found.is_deep and own and (own.stretched or found.inverted or colour)
        )
        data += b'mended' * (found.misread_before or picture.missing is not None)
        look = values if found.is_deep else look
    data += str(bands).encode() if bands else b''
    size = picture.rgb.shape[0], picture.rgb.shape[1]
    about = picture.missing, picture.range, picture.notes
    return Probe(digest(data), digest(look.tobytes()), size, *about)


def size_of(path: Path) -> tuple[int, int]:
    """(H, W), upright."""
    return probe_image(path, (1,) if head_of(path, 4) in TIFF_MARKS else None).size


def claimed_size(path: Path) -> tuple[int, int] | None:
    """The (H, W) in a file's header, before any turning, if Pillow can tell. It decodes nothing."""
    with contextlib.suppress(UserError), opened(path) as image:
        return image.height, image.width
    return None


def is_plain_jpeg(path: Path) -> bool:
    """Whether any other reader would see the same picture."""
    if head_of(path, 2) != b'\xff\xd8':
        return False
    with opened(path) as image:
        found = image.format, image.mode, image.getexif().get(_ORIENTATION, 1)
    return found == ('JPEG', 'RGB', 1)
