"""Given true labels as its seeds, each loop must give them back, step after step."""

import numpy as np
import pytest
from kinds import generate, small_run
from shapes import CLASSES, changes, write_discs
from support import results, succeed

KEPT = dict(objects=70, cover=85, findings=50)  # the least IoU of a class

CONFIG = """
_base_ = ['voc_vgg16']
dataset = dict(data_root={root!r}, train='train', val=None, classes={classes})
seeds_from = {root!r} + '/SegmentationClass'
pretrained = dict(vgg16='random')
workers = 0
wandb = dict(enabled=False)
superpixels = dict(min_size=30, sigma=0)  # a blur would make a rim of superpixels round each disc
_model = dict(backbone=dict(_delete_=True, type='PaddedPools'), std=(58, 57, 57))
_rate = dict(optimizer=dict(lr=0.01))
unary = dict(model=_model, iterations={iterations}, batch_size=4, optim_wrapper=_rate)
confidence = dict(model=dict(_model, channels=32), iterations=500, optim_wrapper=_rate)
pairwise = dict(model=dict(_model, guidance=dict(channels=8)), iterations=600, batch_size=4)
_base_.unary.pipeline[1].crop_size = _base_.pairwise.pipeline[1].crop_size = ({crop}, {crop})
"""


def prepare(folder, sizes, count, radii, **settings):
    root = write_discs(folder / 'data', sizes, count, radii)
    (folder / 'config.py').write_text(CONFIG.format(root=str(root), classes=CLASSES, **settings))
    return root, (folder / 'config.py', '--work-dir', folder / 'run')


def exported(root, words, step, stage):
    out = root.with_name(f'{step}-{stage}')
    succeed('export-labels', *words, '--out', out, '--step', step, '--stage', stage)
    return changes(root, next(out.rglob('0.png')).parent)


@pytest.mark.slow
def test_discs_stay_where_they_are_through_the_unary(tmp_path):
    root, words = prepare(tmp_path, [(375, 500)], 8, (70, 25), crop=321, iterations=100)
    succeed('make-seeds', *words)
    succeed('train-unary', *words, '--step', 1)
    found = exported(root, words, 1, 'unary')
    assert abs(found[:, :2]).max() < 1


@pytest.mark.slow
def test_centres_and_areas_hold_through_the_steps(tmp_path):
    sizes = (75, 125), (93, 107), (61, 141), (101, 119)
    radii = 22, 9
    root, words = prepare(tmp_path, sizes, 24, radii, crop=65, iterations=200)
    words += '--cfg-options', 'em.steps=3'
    assert 'shrink' not in succeed('train-em', *words)
    for step in 1, 2, 3:
        found = exported(root, words, step, 'pairwise')
        assert abs(found[:, :2]).max() < 1
        assert found[:, 2] ** 0.5 * radii == pytest.approx(radii, abs=0.75)  # from the areas


@pytest.mark.slow
def test_discs_stay_where_they_are_on_cached_features_too(tmp_path):
    root = write_discs(tmp_path / 'data', [(375, 500)], 24, (70, 25))
    words = 'voc_lite', '--data-root', root, '--work-dir', tmp_path / 'run', '--cfg-options'
    words += 'dataset.train=train', 'dataset.val=None', f'dataset.classes=[{",".join(CLASSES)}]'
    words += f'seeds_from={root}/SegmentationClass', 'unary.iterations=200'
    succeed('make-seeds', *words)
    succeed('train-unary', *words, '--step', 1)
    assert abs(exported(root, words, 1, 'unary')[:, :2]).max() < 1


@pytest.mark.slow
@pytest.mark.parametrize('kind', ['objects', 'cover', 'findings'])
def test_each_recipe_keeps_true_labels_through_the_steps(kind, tmp_path):
    """The small disc has about 2% of its image, and a finding less."""
    root = tmp_path / 'data'
    if kind == 'objects':
        write_discs(root, [(168, 168)], 32, (36, 13))
        seeds, own = root / 'SegmentationClass', ['view.size=(224,224)', 'unary.batch_size=32']
        # The schedule is scaled already. Cut twice, the unary would have a quarter of a real run's.
        own += ['unary.most_epochs=None', 'pairwise.iterations=600']
    else:
        seeds, own = generate(root, kind, 32, 0) / 'masks', []
    words = f'folder_{kind}', '--data-root', root, '--work-dir', tmp_path / 'run', *small_run(kind)
    succeed('train-em', *words, f'seeds_from={seeds}', 'em.steps=3', *own)
    rows = [row for row in results(tmp_path / 'run')['metrics'] if row['stage'] == 'pairwise']
    ious = np.array([row['class_iou'][1:] for row in rows])
    assert ious.min() > KEPT[kind] and (ious[0] - ious).max() < 5, ious
    assert all(row['object_share'] > 0.9 * row['true_object_share'] for row in rows)
