"""`refine` with the shipped model, on classes that it has never seen."""

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from support import refuse, succeed

from mmseg_iaffinity import UserError, load_model

Y, X = np.mgrid[:120, :160]
DISC = np.hypot(Y - 60, X - 70) < 35
ROUGH = (abs(Y - 56) < 36) & (abs(X - 76) < 36)
CAM = gaussian_filter(ROUGH.astype(np.float32), 6)[::4, ::4]
NOISE = np.random.default_rng(0).normal(0, 4, (120, 160, 3))
PHOTO = (np.where(DISC[..., None], (200, 60, 40), (70, 120, 160)) + NOISE).astype(np.uint8)


def iou(found):
    return (found & DISC).sum() / (found | DISC).sum()


@pytest.fixture
def words(tmp_path):
    for name in 'images', 'masks':
        (tmp_path / name).mkdir()
    for name in 'ab':
        Image.fromarray(PHOTO).save(tmp_path / f'images/{name}.png')
    folders = tmp_path / 'masks', tmp_path / 'images'
    return 'refine', 'voc-objects', *folders, '--out', tmp_path / 'out'


def test_masks_and_maps_get_the_objects_outline_and_keep_their_numbers(words, tmp_path):
    Image.fromarray(ROUGH * np.uint8(77)).save(tmp_path / 'masks/a_mask.png')
    np.save(tmp_path / 'masks/b.npy', {40: CAM})
    succeed(*words)
    for name, number in ('a_mask', 77), ('b', 41):
        found = np.array(Image.open(tmp_path / f'out/{name}.png'))
        assert set(np.unique(found)) == {0, number} and iou(found > 0) > iou(ROUGH) + 0.1
    model = load_model('voc-objects')
    assert (model.refine(PHOTO, {41: CAM}) == found).all()
    assert iou(model.refine(PHOTO, ROUGH * 255) == 255) > iou(ROUGH) + 0.1
    assert not model.refine(PHOTO, {}).any()
    for wrong, message in (ROUGH.T, 'another shape'), (CAM, 'a dict'), ({300: CAM}, 'to 254'):
        with pytest.raises(UserError, match=message):
            model.refine(PHOTO, wrong)


def test_a_right_speck_that_the_model_knows_nothing_of_stays():
    speck, model = np.hypot(Y - 30, X - 120) < 7, load_model('voc-objects')
    scan = (90 + 40 * speck[..., None] + 2 * NOISE[..., :1]).astype(np.uint8)
    for given in speck, {1: speck}:
        assert (model.refine(scan, given) != speck).sum() < 0.4 * speck.sum()


def test_a_map_under_zero_is_never_guessed_at(words, tmp_path):
    def classes(*more):
        succeed(*words, *more)
        return set(np.unique(Image.open(tmp_path / 'out/a.png')))

    np.save(tmp_path / 'masks/a.npy', {0: 1 - CAM, 5: CAM})
    assert classes() == {0, 5}
    np.save(tmp_path / 'masks/a.npy', {0: CAM, 5: 0 * CAM})
    assert 'background or the first class' in refuse(*words)
    assert classes('--threshold', 0.3) == {0, 1}


def test_faults_name_their_file_and_cost_no_other_mask(words, tmp_path):
    Image.fromarray(ROUGH).save(tmp_path / 'masks/a.png')
    (tmp_path / 'masks/b.png').write_text('no picture')
    assert 'b.png is not a readable image' in refuse(*words)
    assert (tmp_path / 'out/a.png').exists()
    assert 'another --out' in refuse(*words[:-1], tmp_path / 'masks')
    assert 'is not replaced' in refuse(*words[:-1], tmp_path / 'images')
    (tmp_path / 'masks/b.png').rename(tmp_path / 'masks/c.png')
    assert 'c.png has no image' in refuse(*words)
