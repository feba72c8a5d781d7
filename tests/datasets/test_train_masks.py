"""Reading `--train-masks`: every format gives the same masks, and every fault one message."""

import shutil

import numpy as np
import pytest
from drawn import CAT, CORNERS, DATA, coco, picture, read
from folders import PHOTO, build
from support import refuse, succeed

from mmseg_iaffinity.datasets.train_masks.simulated import scribbles_of


@pytest.fixture
def root(tmp_path):
    return build(tmp_path / 'data', DATA)


EXPORTS = {
    'masks': {'a b.png': picture(CAT)},
    'masks with an ending': {'masks/a b_mask.png': picture(CAT), 'images/a b.jpg': PHOTO},
    'CVAT': {'annotations/instances_default.json': coco(), 'images/default/a b.jpg': PHOTO},
    'Label Studio': {'result.json': coco('../../media/upload/1/0a1b2c3d-a_b.jpg')},
    'LabelMe': {'a b.json': {'shapes': [dict(label='cat', points=CORNERS)]}, 'a b.jpg': PHOTO},
    'YOLO': {
        'labels/a b.txt': '1 0.25 0.25 0.75 0.25 0.75 0.75 0.25 0.75',
        'data.yaml': 'names: [dog, cat]',
    },
}


@pytest.mark.parametrize('form', ['folder', 'zip', 'inside the data'])
@pytest.mark.parametrize('tool', EXPORTS)
def test_each_export_gives_the_mask(root, tmp_path, tool, form):
    given = build((root if form == 'inside the data' else tmp_path) / 'work', EXPORTS[tool])
    given = shutil.make_archive(given, 'zip', given) if form == 'zip' else given
    data, split = read(root, given)
    assert [sample.id for sample in split.samples] == ['a b', 'b', 'c']
    assert list(split.drawn) == [0] and (split.drawn[0].unpack() == CAT).all()


@pytest.mark.parametrize(
    'files, message',
    [
        ({}, 'holds no masks'),
        ({'z.png': picture(CAT)}, 'z.png is the mask of no image'),
        ({'v.png': picture(CAT)}, 'v.png is the mask of a val image'),
        ({'t.png': picture(CAT)}, 't.png is the mask of a test image'),
        ({'a b.png': picture(CAT.T)}, 'a b.png is 16x20, but'),
        ({'a b.png': picture(CAT * 7)}, 'a b.png has the value'),
        ({'a b.png': picture(CAT * 255)}, 'dataset.white_masks'),
        ({'a b.png': picture(CAT * 0 + 255)}, 'Nothing is drawn'),
        ({'a b.png': picture(CAT), 'a b_mask.png': picture(CAT[:, ::-1] * 2)}, 'has two masks'),
        ({'a b.png': picture(CAT), 'classes.txt': 'cow\ncat'}, "has the class 'cow'"),
        ({'a.json': coco(name='Catt')}, "has the class 'Catt', which the data set lacks"),
        ({'a.json': coco(segmentation=[])}, 'has only boxes'),
    ],
)
def test_a_fault_stops_the_run_before_it_starts(root, tmp_path, files, message):
    (tmp_path / 'work').mkdir()
    words = 'folder_objects', '--data-root', root, '--train-masks', build(tmp_path / 'work', files)
    assert message in refuse('train-em', *words, '--work-dir', tmp_path / 'run')
    assert not (tmp_path / 'run/stages').exists()


def test_the_mask_wins_over_the_tags(root, tmp_path):
    strokes = np.where(CAT, 1, 255)
    work = build(tmp_path / 'work', {'b.png': picture(strokes), 'a b.png': picture(CAT * 2)})
    # A partial mask only adds to the tags. A whole one replaces them.
    assert [sample.tags for sample in read(root, work)[1].samples] == [(2,), (1, 2), ()]
    said = succeed('check-data', 'folder_objects', '--data-root', root, '--train-masks', work)
    assert 'b.png shows Cat, which its image is not tagged with' in said


def test_what_is_drawn_overrules_the_labels_and_the_rest_stays(root, tmp_path):
    strokes = np.full_like(CAT, 255)
    strokes[1, :8], strokes[9, 8:] = 0, 1
    _, split = read(root, build(tmp_path / 'work', {'a b.png': picture(strokes)}))
    labels = np.full((4, 5), 2, np.uint8)
    assert split.amended(0, labels).tolist() == [[0, 0, 2, 2, 2], [2] * 5, [2, 2, 1, 1, 1], [2] * 5]
    assert (split.amended(1, labels) == 2).all()


def test_simulated_scribbles_are_true_and_few():
    truth = np.kron(np.uint8([[0, 0, 1], [0, 2, 1]]), np.ones((100, 100), np.uint8))
    strokes = scribbles_of(truth, np.random.default_rng(0))
    known = strokes != 255
    assert (strokes == truth)[known].all() and set(strokes[known]) == {0, 1, 2}
    assert 0.025 < known.mean() < 0.035
