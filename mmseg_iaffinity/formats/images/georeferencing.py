"""Where an image lies on the map, and a mask that lies in the same place."""

import contextlib
import html
import io
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import UserError
from ..files import head_of, read_bytes
from ..text import read_text
from .bit_depth import upright
from .tiff import GEO_TAGS, NO_DATA_TAG

PIXEL_SCALE, MATRIX, GEO_KEYS, ASCII, DOUBLE = 33550, 34264, 34735, 2, 12
MODEL_KEY, UNIT_KEY, GEOGRAPHIC = 1024, 3076, 2
DEGREE, UNITS = 111_132, {9001: 1, 9002: 0.3048, 9003: 0.3048}  # in metres; the last two are feet
GEOJP2 = bytes.fromhex('b14bf8bd083d4b43a5ae8cd7d5a6ce03')  # a box that holds a tiny GeoTIFF
SIDECARS = '.tfw', '.tifw', '.tiffw', '.jgw', '.jpgw', '.pgw', '.pngw', '.j2w', '.wld', '.prj'
MOST_BYTES = 4_000_000
_INVERSE = {6: 8, 8: 6}  # of an orientation; the others undo themselves


@dataclass
class Place:
    """`tags` are TIFF's, as (code, type, count, value). `system` is WKT that no tag holds."""

    tags: list[tuple] = field(default_factory=list)
    orientation: int = 1
    system: str = ''


def _from_tiff(source: Any) -> Place:
    import tifffile

    with tifffile.TiffFile(source) as file:
        page, place = file.pages.first, Place()
        for tag in filter(None, map(page.tags.get, GEO_TAGS)):
            value: Any = np.ravel(tag.value).tolist()
            if tag.dtype == ASCII:  # as it is stored, since the keys count its bytes
                file.filehandle.seek(tag.valueoffset)
                value = file.filehandle.read(tag.count)
            place.tags.append((tag.code, tag.dtype, tag.count, value))
        place.orientation = int(page.tags.valueof('Orientation', 1))
    return place


def _matrix(path: Path, text: str, world: bool) -> tuple:
    """The tag for six numbers: a world file's, which place a pixel's centre, or else GDAL's."""
    try:
        numbers = list(map(float, (text.replace(',', '.').split() if world else text.split(','))))
        if world:
            a, d, b, e, x, y = numbers
            x, y = x - (a + b) / 2, y - (d + e) / 2
        else:
            x, a, b, y, d, e = numbers
    except ValueError:
        raise UserError(f'{path} must hold six numbers, which place its image on a map.') from None
    return MATRIX, DOUBLE, 16, [a, b, 0, x, d, e, 0, y, 0, 0, 0, 0, 0, 0, 0, 1]


def _beside(image: Path, *suffixes: str) -> tuple[Path, str] | None:
    paths = (
        image.with_name(image.stem + each)
        for suffix in suffixes
        for each in (suffix, suffix.upper())
    )
    path = next(filter(Path.is_file, paths), None)
    return (path, read_text(path, MOST_BYTES)) if path else None


def place_of(image: Path) -> Place | None:
    """From the file's own tags, or else from a world file or GDAL's `.aux.xml` beside it."""
    head = head_of(image, 1 << 16)
    place = Place()
    with contextlib.suppress(ValueError):  # it is no TIFF
        if head[:2] in (b'II', b'MM'):
            place = _from_tiff(image)
        elif GEOJP2 in head:
            place = _from_tiff(io.BytesIO(read_bytes(image).partition(GEOJP2)[2][:MOST_BYTES]))
    if any(tag[0] in (33922, MATRIX, 50844) for tag in place.tags):
        return place
    suffix, matrix = image.suffix.lower(), None
    if world := _beside(image, f'{suffix[:2]}{suffix[-1:]}w', f'{suffix}w', '.wld'):
        matrix = _matrix(*world, world=True)
    place.system = (_beside(image, '.prj') or (None, ''))[1].strip()
    if extra := _beside(image, f'{image.suffix}.aux.xml'):
        if found := re.search(r'<SRS[^>]*>([^<]*)<', extra[1]):
            place.system = html.unescape(found[1])
        if found := re.search(r'<GeoTransform>([^<]*)<', extra[1]):
            matrix = _matrix(extra[0], found[1], world=False)
    place.tags += [matrix] if matrix else []
    return place if matrix else None


def geotiff_files(labels: np.ndarray, palette: np.ndarray, place: Place) -> dict[str, bytes | str]:
    """By suffix, for uint8 `labels` (H, W) with `palette` (256, 3) and with 255 as no-data."""
    import tifffile

    tifffile.imwrite(
        file := io.BytesIO(),
        upright(labels, _INVERSE.get(place.orientation, place.orientation)),
        photometric='palette',
        colormap=palette.T.astype(np.uint16) * 257,
        compression='zlib',
        tile=(256, 256),
        metadata=None,
        extratags=[*place.tags, (NO_DATA_TAG, ASCII, 0, '255')],
    )
    files: dict[str, bytes | str] = {'.tif': file.getvalue()}
    if place.system:  # GDAL reads it from here
        files['.tif.aux.xml'] = f'<PAMDataset><SRS>{html.escape(place.system)}</SRS></PAMDataset>\n'
    return files


def ground_resolution(image: Path) -> float | None:
    """The metres from one row of pixels to the next, if the file's own tags say so."""
    tags = {tag[0]: tag[3] for tag in (place_of(image) or Place()).tags}
    listed = tags.get(GEO_KEYS, [])
    keys = dict(zip(listed[4::4], listed[7::4]))
    is_geographic = keys.get(MODEL_KEY) == GEOGRAPHIC
    metres = DEGREE if is_geographic else UNITS.get(keys.get(UNIT_KEY, 0), 0)
    step = tags[MATRIX][1:6:4] if MATRIX in tags else tags.get(PIXEL_SCALE, [])[1:2]
    found = metres * math.hypot(*step)
    return found if 0 < found < math.inf else None
