"""Which view a model takes of a large image, and what it says."""

import numpy as np
import pytest
import rasterio
from maps import write_map

from mmseg_iaffinity.errors import UserError
from mmseg_iaffinity.formats.images.georeferencing import ground_resolution
from mmseg_iaffinity.formats.images.reader import Picture
from mmseg_iaffinity.models.large_images import Scale


def choose(size, whole=None, window=None, ground=None, scale=Scale(100)):  # noqa: B008
    def distance(image):
        return window if max(image.shape) == scale.side else whole

    picture = Picture(np.zeros((*size, 3), np.uint8))
    tile, said = scale.choose('a.png', picture, ground, whole and distance)
    return tile, ' '.join(said)


def test_an_image_of_the_usual_size_is_not_spoken_of():
    assert choose((120, 200), whole=2, window=0.1) == (0, '')


def test_the_view_that_is_more_like_the_training_images_wins():
    tile, said = choose((600, 600), whole=1.1, window=0.7)
    assert tile == 100 and 'cut into tiles of 100' in said
    tile, said = choose((600, 600), whole=0.7, window=0.7)
    assert tile == 0 and 'shrunk whole' in said
    assert choose((600, 600))[0] == 0 and 'cannot compare' in choose((600, 600))[1]


def test_where_neither_wins_both_are_named():
    with pytest.raises(UserError, match=r'a\.png.*--tile 0.*--tile 100'):
        choose((600, 600), whole=1, window=0.85)
    assert choose((600, 600), whole=1, window=0.85, scale=Scale(100, is_cover=True))[0] == 100


def test_a_strip_is_never_squeezed():
    assert choose((64, 512))[0] == 100
    assert choose((500, 4000), whole=0.6, window=0.9)[0] == 500  # a panorama
    assert choose((500, 4000), whole=1.2, window=0.6)[0] == 100


@pytest.mark.parametrize(('ground', 'tile'), [(2, 100), (1, 200), (4, 50), (0.4, 0)])
def test_the_ground_resolution_decides_before_the_looks(ground, tile):
    assert choose((600, 600), 0.1, 2, ground, Scale(100, ground=2))[0] == tile


@pytest.mark.parametrize(
    ('crs', 'step', 'metres'),
    [('EPSG:32640', 10, 10), ('EPSG:2263', 10, 3.048), ('EPSG:4326', 1e-4, 11.11), (None, 2, None)],
)
def test_a_maps_resolution_is_read_in_metres(tmp_path, crs, step, metres):
    place = dict(crs=crs, transform=rasterio.Affine(step, 0, 30, 0, -step, 40))
    path = write_map(tmp_path / 'a.tif', np.zeros((3, 8, 8), np.uint8), **place)
    assert ground_resolution(path) == (metres and pytest.approx(metres, rel=1e-3))
