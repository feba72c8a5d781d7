"""Images and masks of other depths than 8 bits."""

import struct
import zlib

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

from mmseg_iaffinity.errors import UserError
from mmseg_iaffinity.formats.images.reader import probe_image, read_image
from mmseg_iaffinity.formats.masks import read_mask

RAMP = np.linspace(0, 1, 256).reshape(8, 32)
WANTED = np.arange(256).reshape(8, 32)


@pytest.mark.parametrize('bands', [1, 3])
@pytest.mark.parametrize(
    'suffix, dtype, low, high',
    [
        ('tif', 'u2', 0, 1023),
        ('png', 'u2', 0, 4095),
        ('png', 'u2', 0, 255),
        ('ppm', 'u2', 0, 4095),
        ('tif', 'u2', 29000, 31000),
        ('tif', 'u2', 0, 65535),
        ('tif', 'i2', -1024, 3000),
        ('tif', 'f4', 0, 1.02),
        ('tif', 'f4', -1, 1),
        ('tif', 'f8', 0, 0.01),
        ('tif', 'f4', 0, 100),
    ],
)
def test_deep_images_keep_their_contrast(tmp_path, suffix, dtype, low, high, bands):
    values = (low + (high - low) * RAMP + 0.5 * (dtype[0] != 'f')).astype(dtype)
    values = values if bands == 1 else np.dstack([values, values[::-1], values])
    path = tmp_path / f'a.{"pgm" if (suffix, bands) == ("ppm", 1) else suffix}'
    tifffile.imwrite(path, values) if suffix == 'tif' else cv2.imwrite(str(path), values)
    found = read_image(path).astype(int)
    assert abs(found[..., 0] - WANTED).max() <= 1 and probe_image(path).size == (8, 32)
    assert abs(found[..., 1] - WANTED[:: 1 if bands == 1 else -1]).max() <= 1


def test_an_image_in_its_usual_range_is_not_stretched(tmp_path):
    dim = WANTED // 2 + 40
    for values in (dim * 257).astype('u2'), (dim * 257 + 9).astype('u2'), (dim / 255).astype('f4'):
        tifffile.imwrite(tmp_path / 'a.tif', values)
        assert (read_image(tmp_path / 'a.tif')[..., 0] == dim).all()


def test_a_hot_pixel_and_no_data_marks_cost_no_contrast(tmp_path):
    values = np.tile(RAMP * 4000, (8, 8)).astype('f4')
    values[-1, -3:] = 65535, np.nan, -3e38
    tifffile.imwrite(tmp_path / 'a.tif', values)
    assert abs(read_image(tmp_path / 'a.tif')[:8, :32, 0] - WANTED).max() <= 1


def test_tiffs_own_ways(tmp_path):
    path, values = tmp_path / 'a.tif', (RAMP * 4095).astype('u2')
    tifffile.imwrite(path, 4095 - values, photometric='miniswhite')
    assert abs(read_image(path)[..., 0] - WANTED).max() <= 1
    tifffile.imwrite(
        path,
        np.stack([values] * 3),
        photometric='rgb',
        planarconfig='separate',
        extratags=[(274, 3, 1, 6)],
    )
    assert abs(read_image(path)[..., 0] - np.rot90(WANTED, -1)).max() <= 1
    cv2.imwrite(str(path), np.dstack([values] * 3))  # with LZW
    assert abs(read_image(path)[..., 0] - WANTED).max() <= 1
    tifffile.imwrite(path, np.stack([values] * 5), photometric='minisblack')
    assert 'stack of 5 pages' in probe_image(path).notes[0]
    tifffile.imwrite(path, np.dstack([values] * 6), photometric='minisblack', planarconfig='contig')
    with pytest.raises(UserError, match='a.tif has 6 bands'):
        read_image(path)


def grey_png(values, bits):
    def chunk(kind, data):
        return (
            struct.pack('>I', len(data)) + kind + data + struct.pack('>I', zlib.crc32(kind + data))
        )

    row = np.packbits(np.unpackbits(np.uint8(values)[:, None], 1)[:, -bits:]).tobytes()
    header = chunk(b'IHDR', struct.pack('>IIBBBBB', len(values), 1, bits, 0, 0, 0, 0))
    return (
        b'\x89PNG\r\n\x1a\n'
        + header
        + chunk(b'IDAT', zlib.compress(b'\0' + row))
        + chunk(b'IEND', b'')
    )


@pytest.mark.parametrize('bits, classes, white', [(2, 4, 3), (2, 3, 255), (4, 3, 255)])
def test_masks_of_few_bits(tmp_path, bits, classes, white):
    (tmp_path / 'a.png').write_bytes(grey_png([0, 1, 2, 2**bits - 1], bits))
    assert read_mask(tmp_path / 'a.png', classes).tolist() == [[0, 1, 2, white]]


def test_masks_of_16_bits_in_colour(tmp_path):
    cv2.imwrite(str(tmp_path / 'a.png'), np.dstack([np.uint16([[0, 1, 2]])] * 3))
    assert read_mask(tmp_path / 'a.png', 3).tolist() == [[0, 1, 2]]


@pytest.mark.parametrize(
    'indices, palette',
    [
        ([0, 1], [0, 0, 0, 255, 255, 255]),
        ([0, 1], [255, 255, 255, 0, 0, 0]),
        ([0, 2], [0, 0, 0, 0, 128, 0, 128, 0, 0]),
        ([0, 1, 2], [0, 0, 0, 128, 0, 0, 255, 255, 255]),
    ],
)
def test_a_palette_mask_keeps_its_indices(tmp_path, indices, palette):
    image = Image.fromarray(np.uint8([indices]))
    image.putpalette(palette)
    image.save(tmp_path / 'a.png')
    assert read_mask(tmp_path / 'a.png', 3).tolist() == [indices]


@pytest.mark.parametrize(
    'name, options',
    [('a.webp', {}), ('a.tif', {'compression': 'jpeg'}), ('a.jp2', {'irreversible': True})],
)
def test_lossy_masks_are_refused(tmp_path, name, options):
    image = Image.new('L', (64, 64), 1)
    image.save(tmp_path / name, **options)
    with pytest.raises(UserError, match='lossy.*PNG'):
        read_mask(tmp_path / name, 3)
    image.save(tmp_path / name, lossless=True)
    assert (read_mask(tmp_path / name, 3) == 1).all()
