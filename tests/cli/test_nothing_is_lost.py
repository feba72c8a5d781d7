"""No command replaces what it did not write, and a finished run outlasts an unfinished one."""

import json
import shutil

import numpy as np
import pytest
from PIL import Image
from support import command, refuse, results, succeed

from mmseg_iaffinity.engine.training import runner
from mmseg_iaffinity.formats.outputs import LEDGER

MINE = b'my own work'


def files_in(folder):
    found = (path for path in folder.rglob('*') if path.is_file() and path.name != LEDGER)
    return {path.relative_to(folder): path.read_bytes() for path in found}


def top_of(run):
    inner = 'stages', 'unfinished', 'exported', 'run.json', 'train.log', '.lock'
    return {name: data for name, data in files_in(run).items() if name.parts[0] not in inner}


@pytest.fixture(scope='module')
def commands(tiny, finished, data):
    """Each writes all that it can into the current folder."""
    photo, scored = data / 'JPEGImages/val_00000.jpg', ('--data-root', data, '--split', 'val')
    tables = '--coco', 'a.json', '--areas', 'areas.csv', '--summary', 'summary.csv'
    row = '--config', tiny, '--json', 'a.json', '--out', 'row', '--name', 'Ours'
    return {
        'predict': [finished, photo, '--out', 'out', '--overlay', '--voc-archive', 'val', *tables],
        'evaluate': [data / 'SegmentationClass', *scored, *row],
        'refine': [finished, data / 'SegmentationClass', data / 'JPEGImages', '--out', 'out'],
        'make-figure': [finished, *scored, '--images', 'val_00000', '--out', 'a.pdf', *row[:2]],
        'check-data': [tiny, '--json', 'a.json'],
        'make-tables': [finished, '--out', 'out', '--only-mine'],
        'report': [finished, '--out', 'out', '--only-mine'],
        'sweep': ['paper', '--config', tiny, '--wandb-sweep', 'sweep.yaml'],
        'export-onnx': [finished, '--out', 'model.onnx'],
        'pack-model': [finished, '--out', 'model.safetensors'],
        'export-labels': [tiny, '--work-dir', finished, '--out', 'out', '--coco', 'a.json']
        + ['--to-correct', 1],
        'train-em': [tiny, '--work-dir', 'run'],
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    'name',
    ['predict', 'evaluate', 'check-data', 'make-tables', 'report', 'sweep', 'train-em']
    + ['export-onnx', 'pack-model', 'export-labels', 'refine', 'make-figure'],
)
def test_a_users_file_is_unharmed_in_each_place(commands, finished, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    if name == 'train-em':
        shutil.copytree(finished, 'run')
    succeed(name, *commands[name])
    written = [f'run/{path}' for path in top_of(tmp_path / 'run')] or list(files_in(tmp_path))
    # One of each kind, as there are many samples and tables.
    places = {
        (path.parent, path.suffix, path.stem[:3]): path for path in map(tmp_path.joinpath, written)
    }
    for path in places.values():
        ours = path.read_bytes()
        path.unlink()  # it may be a link to a stage's file
        path.write_bytes(MINE)
        assert command(name, *commands[name])[0] == 2 and path.read_bytes() == MINE, path
        path.write_bytes(ours)
    if name not in ('pack-model', 'export-labels'):  # these always want a new place
        succeed(name, *commands[name])


def test_one_command_does_not_replace_anothers_file_or_row(
    commands, finished, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    succeed('evaluate', *commands['evaluate'])
    before, run = files_in(tmp_path), shutil.copytree(finished, tmp_path.with_name('run'))
    assert 'a.json' in refuse('check-data', *commands['check-data'])
    assert 'its own --out' in refuse('evaluate', *commands['evaluate'][:-1], 'Theirs')
    assert 'report.html' in refuse('report', run, '--out', run, '--only-mine')
    assert files_in(tmp_path) == before and top_of(run) == top_of(finished)


@pytest.mark.slow
def test_a_finished_run_stays_until_a_newer_one_has_finished(tiny, finished, tmp_path, monkeypatch):
    run = shutil.copytree(finished, tmp_path / 'run')
    words = tiny, '--work-dir', run, '--seed', 3, '--cfg-options', 'em.steps=1'
    assert str(run / 'unfinished') in succeed('make-seeds', *words)
    assert results(run / 'unfinished')['seeds_alone']

    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    for place in (
        f'{runner.__name__}._StageHook.after_train_iter',
        'mmseg_iaffinity.review.page.write_run_page',
    ):
        with monkeypatch.context() as patch:
            patch.setattr(place, interrupt)
            assert command('train-em', *words)[0] == 130
        succeed('clean', run)
        assert top_of(run) == top_of(finished)
        assert {p.name for p in finished.glob('stages/*')} <= {p.name for p in run.glob('stages/*')}
    succeed('train-em', *words)
    assert results(run)['provenance']['seed'] == 3 and not (run / 'unfinished').exists()
    assert not list(run.glob('samples/step2-*'))


def test_a_run_with_no_list_of_its_files_keeps_them_all(tiny, finished, tmp_path):
    run = shutil.copytree(finished, tmp_path / 'run', ignore=shutil.ignore_patterns(LEDGER))
    assert 'earlier-1' in succeed(
        'train-em', tiny, '--work-dir', run, '--cfg-options', 'em.steps=1'
    )
    assert files_in(run / 'earlier-1') == top_of(finished)
    assert results(run)['metrics'][-1]['step'] == 1


@pytest.fixture
def predicted(finished, data, tmp_path):
    photos = sorted(data.glob('JPEGImages/train_*'))[:3]
    succeed('predict', finished, *photos, '--out', tmp_path / 'out', '--overlay')
    return tmp_path / 'out'


def test_predictions_are_no_corrections_until_they_are_edited(tiny, finished, predicted, tmp_path):
    assert not list(predicted.rglob(LEDGER))
    Image.open(next(predicted.glob('*.png'))).verify()
    first, second, _ = sorted(predicted.glob('*.png'))
    moved = shutil.copytree(predicted, tmp_path / 'moved')
    Image.open(first).copy().save(first, compress_level=1)
    for words in [moved], [predicted, '--cfg-options', f'work_dir={finished}']:
        assert 'Nothing was corrected' in refuse('check-data', tiny, '--train-masks', *words)
    image = Image.open(second).copy()
    image.putpixel((0, 0), 1 - min(image.getpixel((0, 0)), 1))
    image.save(second)
    assert 'tags and 1 mask.' in succeed('check-data', tiny, '--train-masks', *words)


def test_predictions_are_never_the_truth(finished, data, predicted, tiny, tmp_path, monkeypatch):
    copy = shutil.copytree(data, tmp_path / 'voc')
    shutil.copy(next(predicted.glob('*.png')), copy / 'SegmentationClass')
    assert 'no truth' in refuse('check-data', tiny, '--data-root', copy)
    (own := tmp_path / 'own/images').mkdir(parents=True)
    photos = [shutil.copy(path, own) for path in sorted(data.glob('JPEGImages/train_*'))[:2]]
    monkeypatch.chdir(own.parent)
    (own.parent / 'labels.csv').write_text('image,tags\ntrain_00000,a\ntrain_00001,b\n')
    succeed('predict', finished, 'images', '--out', 'masks', '--overlay', '--areas', 'areas.csv')
    succeed('check-data', 'folder_lite', '--data-root', '.', '--json', tmp_path / 'seen.json')
    seen = json.loads((tmp_path / 'seen.json').read_text())['splits']['train']
    assert (seen['images'], seen['masks']) == (len(photos), 0)


def test_grey_masks_hold_the_same_numbers(finished, data, predicted, tmp_path):
    photo = min(data.glob('JPEGImages/train_*'))
    succeed('predict', finished, photo, '--out', tmp_path / 'grey', '--grey')
    grey, coloured = (Image.open(f / f'{photo.stem}.png') for f in (tmp_path / 'grey', predicted))
    assert (grey.mode, coloured.mode) == ('L', 'P') and np.array_equal(grey, coloured)
