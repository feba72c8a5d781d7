"""The three recipes on generated data of each kind, and what a run says when it fails."""

import json
import shutil

import numpy as np
import pytest
import torch
from kinds import generate, small_run
from PIL import Image
from support import refuse, results, scores, succeed

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.stages.scoring import covering
from mmseg_iaffinity.engine.training.batches import balanced_shares
from mmseg_iaffinity.methods.cams import best_cuts
from mmseg_iaffinity.models import PaintedSeeds, load_model

pytestmark = pytest.mark.slow
PASSES = {'cover': 75, 'findings': 55}


@pytest.fixture(scope='module', params=list(PASSES))
def runs(request, tmp_path_factory):
    kind, folder = request.param, tmp_path_factory.mktemp(request.param)
    data, printed = generate(folder / 'data', kind), {}
    for recipe in 'objects', kind:
        words = f'folder_{recipe}', '--data-root', data, '--work-dir', folder / recipe
        printed[recipe] = succeed('train-em', *words, *small_run(recipe))
    return kind, folder, printed


def test_each_kind_passes_with_its_own_recipe_and_does_worse_as_objects(runs):
    kind, folder, printed = runs
    own, other = (
        scores(folder / r, 'val', 'foreground_miou')[1, 'pairwise'] for r in (kind, 'objects')
    )
    assert own > max(PASSES[kind], other + 5)
    assert not any(words in printed[kind] for words in ('has lost', 'chance', 'into background'))
    assert f'{own:.1f}' in printed[kind] and 'val IoU' in printed[kind]


def test_a_run_speaks_of_an_spn_that_erases_the_findings(runs):
    kind, folder, _ = runs
    run = shutil.copytree(folder / kind, folder / 'flooded')
    # Gates at their bound carry the border's scores across the image. Cover has no background.
    flood = 'pairwise.model.initial_bias=50', 'pairwise.iterations=1'
    words = '--data-root', folder / 'data', '--work-dir', run, *small_run(kind), *flood
    printed = succeed('train-em', f'folder_{kind}', *words)
    assert ('of the object area into background' in printed) == (kind == 'findings')


def test_cover_has_no_background_and_findings_are_mostly_background(runs):
    kind, folder, _ = runs
    model = load_model(folder / kind)
    masks = np.array([model.segment(folder / f'data/images/{n}.png') for n in range(48, 64)])
    background = [row['class_iou'][0] for row in results(folder / kind)['metrics']]
    if kind == 'cover':
        assert masks.all() and set(background) == {None}
        assert model.segment(np.zeros((40, 50, 3), np.uint8)).all()
    else:
        assert (masks == 0).mean() > 0.98 and min(background) > 98


def test_each_recipe_exports_to_onnx(runs, tmp_path):
    onnxruntime = pytest.importorskip('onnxruntime')
    kind, folder, _ = runs
    succeed('export-onnx', folder / kind, '--out', tmp_path / 'model.onnx')
    session, model = (
        onnxruntime.InferenceSession(tmp_path / 'model.onnx'),
        load_model(folder / kind),
    )
    for number in range(4):
        image = np.array(Image.open(folder / f'data/images/{number}.png'))[: 60 + 10 * number]
        inputs = {'image': model.view.resize(image, test=True), 'size': np.array(image.shape[:2])}
        assert (session.run(['mask'], inputs)[0] == model.segment(image)).mean() > 0.995


def test_the_tags_suggest_the_kind(runs, tmp_path):
    kind, folder, printed = runs
    said = succeed(
        'check-data', 'folder_objects', '--data-root', folder / 'data', '--json', tmp_path / 'a'
    )
    sure = kind == 'findings'  # several tags on an image may as well be objects
    assert f'folder_{kind}' in said and ('cannot tell' in said) != sure
    assert json.loads((tmp_path / 'a').read_text())['suggested_kind'] == (kind if sure else None)
    assert ('may suit them better' in printed['objects']) == sure and 'suit' not in printed[kind]


def test_masks_never_reach_the_recipes(runs, tmp_path):
    kind, folder, _ = runs
    shutil.copytree(folder / 'data', tmp_path / 'data', ignore=shutil.ignore_patterns('masks'))
    words = '--data-root', tmp_path / 'data', '--work-dir', folder / kind, '--dry-run'
    lines = succeed('train-em', f'folder_{kind}', *words, *small_run(kind)).splitlines()
    again = [line.split()[0] for line in lines if 'to do' in line]
    assert again and all(name == 'samples' or name.endswith('-score') for name in again)


def test_findings_need_images_without_any(tmp_path):
    data = generate(tmp_path / 'data', 'cover', 8, 0)
    message = refuse(
        'train-em', 'folder_findings', '--data-root', data, '--work-dir', tmp_path / 'run'
    )
    assert 'without tags' in message and 'dataset.no_class' in message


def test_a_run_speaks_of_tags_that_mean_nothing_and_of_an_idle_spn(tmp_path):
    data, rng = generate(tmp_path / 'data', 'cover', 40, 0), np.random.default_rng(0)
    shutil.rmtree(data / 'masks')
    (data / 'classes.txt').unlink()
    rows = [line.split(',') for line in (data / 'labels.csv').read_text().splitlines()[1:]]
    tags = [';'.join(['lake'] * ('lake' in r[1]) + ['coin'] * (rng.random() < 0.5)) for r in rows]
    (data / 'labels.csv').write_text(
        '\n'.join(['image,tags', *(f'{r[0]},{t}' for r, t in zip(rows, tags))])
    )
    words = (
        'folder_objects',
        '--data-root',
        data,
        '--work-dir',
        tmp_path / 'run',
        *small_run('objects'),
    )
    idle = 'pairwise.model.initial_bias=-20', 'pairwise.model.spread=None', 'pairwise.iterations=4'
    idle += ('unary.iterations=100',)
    for printed in succeed('train-em', *words, *idle), succeed('train-em', *words, *idle):
        assert 'no better than chance at coin, so' in printed and 'nearly the identity' in printed
    assert any('identity' in warning for warning in results(tmp_path / 'run')['warnings'])
    assert 'chance at coin' in (tmp_path / 'run/report.html').read_text()


@pytest.mark.parametrize('crf', [False, True])
def test_the_simple_baselines_score_on_val(runs, crf):
    kind, folder, _ = runs
    if crf:
        pytest.importorskip('pydensecrf')
    run = shutil.copytree(folder / 'objects', folder / f'cams{crf}')
    method = (
        'em.method=cams',
        f'em.method.crf={crf}',
        f'em.method.threshold={None if kind == "cover" else 0.4}',
    )
    words = '--data-root', folder / 'data', '--work-dir', run, *small_run('objects'), *method
    succeed('train-em', 'folder_objects', *words)
    found = scores(run, 'val', 'foreground_miou')
    assert list(found) == [(0, 'pairwise' if crf else 'unary')]
    assert max(found.values()) < scores(folder / kind, 'val', 'foreground_miou')[1, 'pairwise']
    if kind == 'cover':
        assert max(found.values()) > 30


def test_the_baseline_tags_new_images_well_with_a_timid_classifier(tmp_path):
    words = '--data-root', generate(tmp_path / 'data', 'cover'), '--work-dir', tmp_path / 'run'
    method = 'em.method=cams', 'em.method.threshold=None'
    timid = 'classifier.optim_wrapper.optimizer.weight_decay=30'
    succeed('train-em', 'folder_objects', *words, *small_run('objects'), *method, timid)
    train, val = (scores(tmp_path / 'run', split, 'foreground_miou') for split in ('train', 'val'))
    assert val[0, 'unary'] > train[0, 'unary'] - 3 > 75


def test_each_tag_is_cut_midway_between_the_images_with_and_without_it():
    # The third class is in every image, and the last in none.
    chances = torch.tensor([[0.905, 0.305, 0.405, 0.1], [0.705, 0.105, 0.905, 0.2]])
    tags = torch.tensor([[1, 1, 1, 0], [0, 0, 1, 0]]).bool()
    assert best_cuts(chances, tags).tolist() == pytest.approx([0.8, 0.2, 0.2, 0.49])


def test_rare_tags_are_drawn_more_often():
    tags = [()] * 8 + [(1,), (1,), (1, 2)]
    assert balanced_shares(tags, 1) * 8 / 3 == pytest.approx([1 / 8] * 8 + [1 / 3, 1 / 3, 1])


def test_the_samples_cover_the_classes():
    tags = [()] * 50 + [(1,)] * 20 + [(2,), (1, 3)]
    chosen = covering(tags, range(len(tags)))
    assert (
        len(set(chosen)) == 6 and all(tags[index] for index in chosen) and {70, 71} <= set(chosen)
    )


def test_the_findings_recipe_adapts_only_where_few_images_are_clean():
    written = load_settings('folder_findings').seeds
    plenty, few = (PaintedSeeds.fit_tags(written, [(1,)] * 300 + [()] * n) for n in (80, 70))
    assert plenty == {key: value for key, value in written.items() if key != 'few_clean'}
    model = few['network']['model']
    assert few['vary'] and model['peak_share'] == 0.005
    assert model['peak_weight'] == plenty['network']['model']['peak_weight']
