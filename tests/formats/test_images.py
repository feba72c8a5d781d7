import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from mmseg_iaffinity.errors import UserError
from mmseg_iaffinity.formats.files import walk
from mmseg_iaffinity.formats.images.reader import SUFFIXES, probe_image, read_image

BLOCKS = np.array([[0, 80, 160], [240, 120, 40]], np.uint8).repeat(16, 0).repeat(16, 1)
GREY = np.dstack([BLOCKS] * 3)
COLOUR = np.dstack([BLOCKS, 255 - BLOCKS, BLOCKS // 2])


@pytest.mark.parametrize(
    ('name', 'image', 'expected'),
    [
        *[
            (f'a.{s}', Image.fromarray(COLOUR), COLOUR)
            for s in ('png', 'JPG', 'bmp', 'tif', 'gif', 'webp', 'ppm')
        ],
        ('grey.png', Image.fromarray(BLOCKS), GREY),
        ('grey alpha.png', Image.fromarray(BLOCKS).convert('LA'), GREY),
        ('palette.png', Image.fromarray(COLOUR).quantize(), COLOUR),
        ('alpha.png', Image.fromarray(COLOUR).convert('RGBA'), COLOUR),
        ('clear.png', Image.new('RGBA', (2, 1)), np.full((1, 2, 3), 255)),
        ('cmyk.jpg', Image.fromarray(COLOUR).convert('CMYK'), COLOUR),
        ('deep.png', Image.fromarray(BLOCKS.astype(np.uint16) * 257), GREY),
        ('deep.tif', Image.fromarray(BLOCKS.astype(np.uint16) * 257), GREY),
        ('float.tif', Image.fromarray(BLOCKS.astype(np.float32) / 255), GREY),
        ("ünï [1] 'x' $(y) 猫.v2.png", Image.fromarray(COLOUR[:1, :1]), COLOUR[:1, :1]),
    ],
)
def test_forms(tmp_path, name, image, expected):
    image.save(tmp_path / name)
    found = read_image(tmp_path / name)
    assert (found.shape, found.dtype) == (expected.shape, np.uint8)
    lossy = name[-4:] in ('.JPG', 'webp', '.jpg')  # these blur the edges of the blocks
    error = np.abs(found.astype(int) - expected)
    assert error[8::16, 8::16].max() < 4 if lossy else not error.any()
    assert probe_image(tmp_path / name).size == expected.shape[:2]


@pytest.mark.parametrize('suffix', ['jpg', 'png', 'tif'])
def test_exif_turns_the_picture(tmp_path, suffix):
    exif, path = Image.Exif(), tmp_path / f'a.{suffix}'
    exif[0x0112] = 6
    Image.fromarray(np.rot90(GREY)).save(path, exif=exif)
    assert np.abs(read_image(path).astype(int) - GREY).max() < 4
    assert probe_image(path).size == GREY.shape[:2]


@pytest.mark.parametrize('reader', [read_image, probe_image])
def test_bad_files_are_named(tmp_path, reader):
    Image.fromarray(np.random.default_rng(0).integers(256, size=(99, 99), dtype=np.uint8)).save(
        tmp_path / 'a.jpg'
    )
    header = b'IHDR' + struct.pack('>IIBBBBB', 20000, 20000, 8, 0, 0, 0, 0)
    huge = b'\x89PNG\r\n\x1a\n\0\0\0\r' + header + struct.pack('>I', zlib.crc32(header))
    for name, content, message in [
        ('cut.jpg', (tmp_path / 'a.jpg').read_bytes()[:2000], 'damaged'),
        ('empty.jpg', b'', 'not a readable image'),
        (
            'script.png',
            b'%!PS-Adobe-3.0 EPSF-3.0\n%%BoundingBox: 0 0 1 1\n',
            'not a readable image',
        ),
        ('huge.png', huge + b'\0\0\0\0IDAT', 'more than 256,000,000 pixels'),
    ]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(UserError, match=f'{name}.*{message}'):
            reader(tmp_path / name)


def test_stray_files_and_link_cycles_are_skipped(tmp_path):
    for name in (
        'a.jpg',
        '._a.jpg',
        'Thumbs.db',
        '__MACOSX/a.jpg',
        '.ipynb_checkpoints/a.jpg',
        'b/c.PNG',
    ):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / 'b/loop').symlink_to(tmp_path)
    found = [path for path in walk(tmp_path) if path.suffix.lower() in SUFFIXES]
    assert found == [tmp_path / 'a.jpg', tmp_path / 'b/c.PNG']


def test_paths_pictures_and_arrays_give_the_same_pixels(tmp_path):
    grey = np.arange(12, dtype=np.uint8).reshape(3, 4) * 20
    rgb, path = np.dstack([grey] * 3), tmp_path / 'a.png'
    Image.fromarray(grey).save(path)
    opaque = np.dstack([rgb, np.full_like(grey, 255)])
    for source in path, str(path), Image.open(path), grey, grey[..., None], rgb, opaque, rgb / 255:
        assert np.array_equal(read_image(source), rgb)


@pytest.mark.parametrize(
    'array', [np.zeros((3, 8, 8), np.uint8), np.zeros((0, 8, 3)), np.full((8, 8, 3), 2.0), None]
)
def test_arrays_that_are_no_picture_are_refused(array):
    with pytest.raises(UserError, match='An image must be'):
        read_image(array)
