"""TIFF files as GDAL, ImageJ and tifffile write them."""

import itertools

import numpy as np
import pytest
import tifffile
from maps import write_map
from rasterio.enums import ColorInterp

from mmseg_iaffinity.errors import UserError
from mmseg_iaffinity.formats.images.bit_depth import Pixels
from mmseg_iaffinity.formats.images.reader import read_image, read_picture
from mmseg_iaffinity.formats.masks import read_mask

BANDS = np.random.default_rng(0).integers(1, 256, (6, 40, 56))
RGB = BANDS[:3].transpose(1, 2, 0)
TENFOLD = Pixels(window=(0, 2550))


@pytest.mark.parametrize('dtype', ['uint8', 'uint16', 'int16', 'uint32', 'float32', 'float64'])
@pytest.mark.parametrize('compress', ['none', 'lzw', 'deflate', 'zstd', 'lzma', 'packbits', 'lerc'])
def test_every_compression_predictor_and_layout(tmp_path, dtype, compress):
    values = (BANDS * (1 if dtype == 'uint8' else 10)).astype(dtype)
    predictors = [1, 3 if 'float' in dtype else 2] if compress in ('lzw', 'zstd') else [1]
    tiles = dict(tiled=True, blockxsize=16, blockysize=32)
    for count, predictor, interleave, blocks in itertools.product(
        (1, 3), predictors, ('pixel', 'band'), ({}, tiles)
    ):
        options = dict(compress=compress, predictor=predictor, interleave=interleave, **blocks)
        path = write_map(tmp_path / 'a.tif', values[:count], **options)
        assert (read_image(path, TENFOLD) == RGB[..., :count]).all(), options


@pytest.mark.parametrize(
    'options', [dict(compress='jpeg', photometric='ycbcr'), dict(compress='webp')]
)
def test_lossy_compressions(tmp_path, options):
    colour = np.uint8([200, 90, 30])
    path = write_map(tmp_path / 'a.tif', np.tile(colour[:, None, None], (1, 48, 64)), **options)
    assert abs(read_image(path).astype(int) - colour).max() < 5


def test_a_fourth_band_is_alpha_only_where_the_file_says_so(tmp_path):
    path, values = tmp_path / 'a.tif', np.dstack([RGB, RGB[..., 0] * 0]).astype('u1')
    values[:20, :, 3] = 255
    tifffile.imwrite(path, values, photometric='rgb', extrasamples=['unspecified'])
    assert (read_image(path) == RGB).all() and 'dataset.bands' in read_picture(path).notes[0]
    tifffile.imwrite(path, values, photometric='rgb', extrasamples=['unassalpha'])
    assert (read_image(path)[:20] == RGB[:20]).all() and (read_image(path)[20:] == 255).all()


def test_more_bands_must_be_chosen(tmp_path):
    path = write_map(tmp_path / 'a.tif', BANDS.astype('u2') * 10, interleave='band')
    with pytest.raises(UserError, match='a.tif has 6 bands.*dataset.bands'):
        read_image(path)
    found = read_image(path, Pixels((0, 2550), (6, 1, 4)))
    assert (found == BANDS[[5, 0, 3]].transpose(1, 2, 0)).all()
    with pytest.raises(UserError, match=r'has 6 band\(s\), but'):
        read_image(path, Pixels(bands=(7,)))


@pytest.mark.parametrize('writer', ['imagej', 'ome'])
def test_channels_are_channels_and_slices_are_reported(tmp_path, writer):
    path, channels = tmp_path / 'a.tif', BANDS[:3].astype('u2') * 10
    options = {writer: True, 'photometric': 'minisblack'}
    tifffile.imwrite(path, channels, metadata={'axes': 'CYX'}, **options)
    picture = read_picture(path, TENFOLD)
    assert (picture.rgb == RGB).all() and not picture.notes
    tifffile.imwrite(
        path, np.stack([channels, channels // 2]), metadata={'axes': 'ZCYX'}, **options
    )
    picture = read_picture(path, TENFOLD)
    assert (picture.rgb == RGB).all() and 'stack of 2 pages' in picture.notes[0]


def test_a_pyramid_is_one_image(tmp_path):
    path = write_map(
        tmp_path / 'a.tif', BANDS[:3].astype('u1'), lambda f: f.build_overviews([2, 4])
    )
    assert (read_image(path) == RGB).all() and not read_picture(path).notes


@pytest.mark.parametrize('way', ['zero', 'negative', 'least', 'nan', 'mask', 'alpha'])
def test_no_data_is_known_and_stays_out_of_the_range(tmp_path, way):
    marks = dict(zero=0, negative=-9999, least=float(np.finfo('f4').min), nan=np.nan)
    values = (BANDS[:3] + 3000).astype('u2' if way in ('zero', 'mask', 'alpha') else 'f4')
    hole = np.zeros(values.shape[1:], bool)
    hole[:, :20] = True
    values[:, hole] = marks.get(way, 60000)

    def finish(file):
        if way == 'mask':
            file.write_mask(~hole)
        elif way == 'alpha':
            file.colorinterp = [ColorInterp[name] for name in ('red', 'green', 'blue', 'alpha')]

    options = dict(nodata=marks.get(way))
    if way == 'alpha':
        values = np.concatenate([values, ~hole[None] * np.uint16(65535)])
        options |= dict(photometric='rgb', alpha='yes')
    picture = read_picture(write_map(tmp_path / 'a.tif', values, finish, **options))
    assert (picture.missing == hole).all()
    assert 3000 < picture.range.low < picture.range.high <= 3255


def test_a_mask_from_a_map(tmp_path):
    labels = np.int16([[[0, 1, 2, -9999]]])
    path = write_map(tmp_path / 'a.tif', labels, nodata=-9999, compress='zstd')
    assert read_mask(path, 3).tolist() == [[0, 1, 2, 255]]
