"""What users stored with a release opens, whole, in this one."""

import shutil
import sys
import tarfile
from pathlib import Path

import mmseg.registry
import numpy as np
import pytest
from PIL import Image
from support import results, succeed

from mmseg_iaffinity import load_model
from mmseg_iaffinity.reporting.runs import RunResults
from mmseg_iaffinity.reporting.studies import essential

HERE, PHOTOS = Path(__file__).parent, 'data/JPEGImages'
MASKS = '--train-masks', 'third/drawn'
RUNS = {
    'first': ['run'],
    'second': ['second', '--import', 'squares'],
    'third': ['third/run', *MASKS],
    'fourth': ['fourth/run', *MASKS],
}
MODELS = [
    ('run', PHOTOS, 'masks-run'),
    ('packed.safetensors', PHOTOS, 'masks-packed'),
    ('third/run', PHOTOS, 'third/masks-run'),
    ('third/packed.safetensors', PHOTOS, 'third/masks-packed'),
    ('fourth/run', PHOTOS, 'fourth/masks-run'),
    ('fourth/cover.safetensors', 'fourth/images-cover', 'fourth/masks-cover'),
    ('fourth/findings.safetensors', 'fourth/images-findings', 'fourth/masks-findings'),
    ('fourth/vgg16.safetensors', PHOTOS, 'fourth/masks-vgg16'),
    ('fourth/voc-dinov2.safetensors', 'astronaut.png', 'third/masks-voc'),
    (str(HERE / 'voc-objects.safetensors'), 'astronaut.png', 'fourth/masks-voc'),
]


@pytest.fixture(scope='module', autouse=True)
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp('stored')
    for path in HERE.glob('*.tar.xz'):
        with tarfile.open(path) as archive:
            archive.extractall(folder, filter='data')
    shutil.copy(HERE / 'squares.py', folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, 'path', list(sys.path))
        yield
    sys.modules.pop('squares', None)
    mmseg.registry.TASK_UTILS.module_dict.pop('SquaredSeeds', None)


def assert_same_masks(*folders):
    then, now = (np.stack([Image.open(p) for p in sorted(Path(f).glob('*.png'))]) for f in folders)
    # Another processor may round a tie the other way.
    assert (then != now).mean() < 1e-3 and (then != 0).mean() > 0.001


@pytest.mark.parametrize(('model', 'images', 'masks'), MODELS)
def test_a_model_predicts_the_same_masks_and_can_be_packed(tmp_path, model, images, masks):
    succeed('predict', model, images, '--out', tmp_path / 'now', '--exact')
    assert_same_masks(masks, tmp_path / 'now')
    succeed('pack-model', model, '--out', packed := tmp_path / 'again.safetensors')
    assert load_model(packed).dataset_meta == load_model(model).dataset_meta


def test_a_model_from_before_it_could_tell_unfamiliar_images_says_so():
    assert load_model('run')('astronaut.png')[0].unfamiliar is None


@pytest.mark.slow
@pytest.mark.parametrize('model', ['second', *(each[0] for each in MODELS if '.' in each[0])])
def test_a_model_goes_to_onnx(tmp_path, model):
    pytest.importorskip('onnxruntime')
    assert 'checked it' in succeed('export-onnx', model, '--out', tmp_path / 'model.onnx')


@pytest.mark.parametrize('name', RUNS)
def test_a_run_exports_the_same_labels(tmp_path, name):
    succeed('export-labels', *RUNS[name], '--data-root', 'data', '--out', tmp_path)
    assert_same_masks(f'fourth/labels-{name}', tmp_path / 'ann_dir/train')


def test_runs_and_sweeps_make_tables_and_compare(tmp_path):
    runs = [words[0] for words in RUNS.values()]
    for command in 'make-tables', 'report':
        said = succeed(command, *runs, 'fourth/sweep', '--out', tmp_path, '--only-mine')
        assert 'incomplete' not in said
    assert '| no_mining | 1 | 26.7 |' in (tmp_path / 'variants.md').read_text()
    for run in runs[1:]:
        last = results(Path(run))['metrics'][-1]['miou']
        assert f'{last:.2f}' in succeed('compare', 'run', run)


@pytest.mark.slow
@pytest.mark.parametrize('old', ['third/run', 'fourth/run'])
def test_training_in_an_old_folder_keeps_its_model_and_results(tmp_path, old):
    run = shutil.copytree(old, tmp_path / 'run')
    words = HERE / 'small_config.py', '--data-root', 'data', '--work-dir', run, *MASKS
    succeed('train-em', *words)
    succeed('clean', run)
    for name in 'model.pth', 'results.json', 'counts.npz':
        assert (run / 'earlier-1' / name).read_bytes() == Path(old, name).read_bytes()
    now, then = (essential(RunResults(folder)) for folder in (run, run / 'earlier-1'))
    differ = {key for key in now.keys() | then.keys() if now.get(key) != then.get(key)}
    keys = 'spread', 'initial_bias', 'predict_floor', 'jitter', 'smoothness'
    mended = {f'pairwise.model.{key}' for key in keys}
    assert mended <= differ <= mended | {'amp', 'pretrained.lite', 'from_masks.correct'}
