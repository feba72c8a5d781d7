"""Runs that learn from a few masks beside the tags."""

import json
import shutil

import numpy as np
import pytest
from kinds import generate, small_run
from PIL import Image
from pycocotools.coco import COCO
from support import PAPER_ON_LITE, refuse, results, scores, succeed, weights

from mmseg_iaffinity import load_model
from mmseg_iaffinity.formats.masks import write_mask
from mmseg_iaffinity.review.doubt import choose_to_correct

pytestmark = pytest.mark.slow
ONE_STEP = '--cfg-options', 'em.steps=1'


def take(data, numbers, folder):
    folder.mkdir(exist_ok=True)
    for number in numbers:
        shutil.copy(data / f'SegmentationClass/train_{number:05d}.png', folder)
    return folder


def made(run):
    return {path.name for path in (run / 'stages').iterdir()}


@pytest.fixture(scope='module')
def corrected(tmp_path_factory, tiny, data):
    folder = tmp_path_factory.mktemp('corrected')
    masks = '--train-masks', take(data, range(3), folder / 'masks')
    succeed('train-em', tiny, '--work-dir', folder / 'run', *masks, *ONE_STEP)
    return folder / 'run'


def test_it_says_what_it_learned_from_and_leaves_those_images_unscored(corrected, finished):
    assert results(corrected)['supervision'] == 'tags and 3 masks'
    assert 'tags and 3 masks' in (corrected / 'report.html').read_text()
    for run, images in (corrected, 37), (finished, 40):
        assert {r['images'] for r in results(run)['metrics'] if r['split'] == 'train'} == {images}


def test_the_unary_and_the_spn_both_learn_from_them(corrected, finished):
    for network in 'unary', 'pairwise':
        for run in corrected, finished:
            (curve,) = run.glob(f'stages/step1-{network}-net-*/curve.json')
            assert ('loss_drawn' in json.loads(curve.read_text())[0]) == (run is corrected)


def test_it_is_ranked_apart(corrected, finished, tmp_path):
    succeed('make-tables', corrected, finished, '--out', tmp_path, '--no-wandb')
    page = (tmp_path / 'tables.md').read_text()
    board = page[page.index('Leaderboard: demo') :].split('\n## ')[0]
    assert '| tags and 3 masks | 1 |' in board and '| image tags | 1 |' in board
    assert 'masks' not in page[: page.index('## Table 1')]  # the claims


def test_no_other_true_mask_reaches_training(corrected, tiny, data, tmp_path):
    shutil.copytree(data, tmp_path / 'data')
    for path in sorted((tmp_path / 'data/SegmentationClass').iterdir())[3:]:
        write_mask(path, np.array(Image.open(path))[::-1])
    words = '--data-root', tmp_path / 'data', '--train-masks', corrected.parent / 'masks'
    succeed('train-em', tiny, '--work-dir', tmp_path / 'run', *words, *ONE_STEP)
    assert weights(tmp_path / 'run') == weights(corrected)
    assert scores(tmp_path / 'run', 'train') != scores(corrected, 'train')


def test_one_more_mask_keeps_the_features_and_superpixels(corrected, tiny, data, tmp_path):
    run, masks = shutil.copytree(corrected, tmp_path / 'run'), take(data, range(4), tmp_path / 'm')
    succeed('train-em', tiny, '--work-dir', run, '--train-masks', masks, *ONE_STEP)
    new = {name.rpartition('-')[0] for name in made(run) - made(corrected)}
    assert {'step1-unary-net', 'step1-pairwise-net'} <= new and weights(run) != weights(corrected)
    assert not [name for name in new if name.startswith(('features', 'superpixels'))]


def test_the_round_trip(finished, tiny, tmp_path):
    run, out = shutil.copytree(finished, tmp_path / 'run'), tmp_path / 'out'
    succeed('export-labels', tiny, '--work-dir', run, '--to-correct', 10, '--out', out)
    chosen = [case['image'] for case in json.loads((run / 'review.json').read_text())['to_correct']]
    assert sorted(path.stem for path in (out / 'images').iterdir()) == sorted(chosen)
    page = (run / 'report.html').read_text()
    assert len(chosen) == 10 and '--to-correct 10' in page and '--train-masks' in page
    coco = COCO(out / 'annotations/instances_default.json')
    assert sorted(each['file_name'] for each in coco.imgs.values()) == [
        f'{n}.jpg' for n in sorted(chosen)
    ]
    for shape in coco.anns.values():  # what CVAT's and Label Studio's importers read
        assert shape['iscrowd'] == 0 and len(shape['bbox']) == 4 and len(shape['segmentation']) == 1
    write_mask(out / f'masks/{chosen[0]}.png', np.eye(64, dtype=np.uint8))
    assert 'tags and 1 mask.' in succeed('check-data', tiny, '--train-masks', out)
    assert 'not empty' in refuse(
        'export-labels', tiny, '--work-dir', run, '--to-correct', 3, '--out', out
    )


def test_the_choice_is_doubtful_varied_and_spread_over_the_classes():
    looks = np.repeat(np.eye(4), 3, 0)  # four groups of three twins
    doubts = np.tile([0.1, 0.9, 0.2], 4)
    chosen = choose_to_correct(4, doubts, looks, [(1,)] * 12)
    assert sorted(chosen) == [1, 4, 7, 10]
    assert choose_to_correct(1, doubts, looks, [(1,)] * 11 + [(2,)]) == [11]
    assert sorted(choose_to_correct(2, doubts, looks, [(1,)] * 12, drawn=[0, 3])) == [7, 10]


@pytest.mark.parametrize('kind', ['cover', 'findings'])
def test_the_masks_teach_what_the_tags_cannot(kind, tmp_path):
    """Their owner draws the first class wider than it looks."""
    import cv2

    data, masks, wider = generate(tmp_path / 'data', kind, 32, 12), tmp_path / 'masks', {}
    masks.mkdir()
    for number in range(44):
        truth = np.array(Image.open(data / f'masks/{number}.png'))
        wider[number] = (cv2.dilate(np.uint8(truth == 1), np.ones((9, 9))) > 0) & (truth != 1)
        if number < 32 and wider[number].any():
            write_mask(masks / f'{number}.png', np.where(wider[number], 1, truth))
    words = '--data-root', data, '--work-dir', tmp_path / 'run', '--train-masks', masks
    succeed('train-em', f'folder_{kind}', *words, *small_run(kind), 'from_masks.variants=60')
    model = load_model(tmp_path / 'run')
    margins = [model.segment(data / f'images/{n}.png')[wider[n]] for n in range(32, 44)]
    assert (np.concatenate(margins) == 1).mean() > 0.55


def test_the_papers_path_learns_from_them(small, tmp_path):
    masks = '--train-masks', take(small[1], [0], tmp_path / 'masks')
    succeed('train-em', PAPER_ON_LITE, '--work-dir', tmp_path / 'run', *masks, *small)
    for network in 'unary', 'pairwise':
        (curve,) = tmp_path.glob(f'run/stages/step1-{network}-net-*/curve.json')
        assert json.loads(curve.read_text())[0]['loss_drawn'] > 0
