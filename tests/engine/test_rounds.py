"""Rounds of corrections, made with the commands that a run's page prints."""

import html
import json
import re
import shlex
import shutil

import numpy as np
import pytest
from PIL import Image
from support import command, refuse, results, succeed

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.data import data_of
from mmseg_iaffinity.formats.annotations.label_studio import encode_brush
from mmseg_iaffinity.formats.masks import write_mask
from mmseg_iaffinity.review import to_correct

pytestmark = pytest.mark.slow


def edit(mask, target=None):
    labels = np.array(Image.open(mask))
    labels[:9, :9] = labels[4, 4] % 3 + 1
    (target := target or mask).parent.mkdir(exist_ok=True)
    write_mask(target, labels)
    return mask.stem


def learned(tiny, run, *masks, **options):
    given = {'work_dir': str(run), 'train_masks': list(map(str, masks)), **options}
    data = data_of(load_settings(str(tiny), given))
    data.raise_problems()
    return {data.splits['train'].samples[index].id for index in data.splits['train'].drawn}


@pytest.fixture
def exported(tiny, finished, tmp_path):
    run, out = shutil.copytree(finished, tmp_path / 'run'), tmp_path / 'out'
    succeed('export-labels', tiny, '--work-dir', run, '--to-correct', 4, '--out', out)
    return run, out, sorted(out.glob('masks/*'))


def test_two_rounds_learn_from_exactly_the_edited_masks(tiny, finished, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run, edited = shutil.copytree(finished, tmp_path / 'run'), set()
    places = {'<PATH>/tiny.py': tiny, '<RUN>': run, '<MASKS>': 'to_correct'}
    for out, count in (tmp_path / 'to_correct', 2), (tmp_path / 'to_correct_2', 3):
        page = html.unescape(
            re.search('<pre>(.*?)</pre>', (run / 'report.html').read_text(), re.S)[1]
        )
        export, train = (
            [{**places, '<CORRECTED>': out}.get(word, word) for word in shlex.split(line)[1:]]
            for line in page.splitlines()
        )
        succeed(*export)
        masks = sorted(out.glob('masks/*'))
        assert len(masks) == 10 and edited.isdisjoint(mask.stem for mask in masks)
        edited |= set(map(edit, masks[:count]))
        before = results(run)['supervision']
        assert f'{10 - count} mask(s) are the model' in succeed(*train)
        assert results(run)['supervision'] == f'tags and {len(edited)} masks'
        page = (run / 'report.html').read_text().partition('id="Before-and-after"')[2]
        assert f'<td>{before}</td>' in page and '<span>before<img' in page
    assert learned(tiny, run, 'to_correct', 'to_correct_2') == edited


def test_our_own_masks_are_known_in_every_form(tiny, exported, tmp_path):
    run, out, masks = exported
    outlines = json.loads((out / 'annotations/instances_default.json').read_text())
    del outlines['info']
    for shape in outlines['annotations']:  # as after a tool that keeps percentages
        shape['segmentation'] = [[v - 1e-6 for v in shape['segmentation'][0]]]
    (tmp_path / 'back.json').write_text(json.dumps(outlines))
    shutil.copytree(out / 'masks', tmp_path / 'copied')
    for work in out, out / 'masks', tmp_path / 'copied', tmp_path / 'back.json':
        words = 'train-em', tiny, '--work-dir', run, '--train-masks', work
        assert 'Nothing was corrected' in refuse(*words)
    assert len(learned(tiny, run, out, accept_unedited=True)) == 4
    moved = outlines['annotations'][0] | {'segmentation': [[0, 0, 64, 0, 64, 6, 0, 6]], 'area': 0}
    outlines['annotations'].append(moved)
    (tmp_path / 'back.json').write_text(json.dumps(outlines))
    name = outlines['images'][moved['image_id'] - 1]['file_name']
    assert learned(tiny, run, tmp_path / 'back.json') == {name.removesuffix('.jpg')}


def test_painted_masks_count_wherever_they_are_saved(tiny, exported, tmp_path):
    _, out, masks = exported
    edited = {
        edit(masks[0], out / 'corrected' / masks[0].name),
        edit(masks[1], out / masks[1].name),
    }
    edited.add(edit(masks[2], tmp_path / 'more' / masks[2].name))
    shutil.make_archive(out / 'more', 'zip', tmp_path / 'more')
    assert learned(tiny, tmp_path / 'another_run', out) == edited
    write_mask(masks[0], np.eye(64))
    assert 'has two masks' in refuse('check-data', tiny, '--train-masks', out)


def test_label_studios_tasks_come_back_skipped_unchanged_or_edited(tiny, exported, tmp_path):
    tasks = json.loads((exported[1] / 'label_studio/tasks.json').read_text())
    tasks.sort(key=lambda task: len(task['predictions'][0]['result']))
    for task in tasks[1:]:
        assert task['data']['image'].startswith('data:image/jpeg;base64,')
        task['annotations'] = [{'result': task.pop('predictions')[0]['result']}]
    tasks[-1]['annotations'][0]['result'][0]['value']['rle'] = encode_brush(np.tri(64, dtype=bool))
    (tmp_path / 'project.json').write_text(json.dumps(tasks))
    found = learned(tiny, tmp_path / 'another_run', tmp_path / 'project.json')
    assert found == {tasks[-1]['data']['file_name'].removesuffix('.jpg')}


def test_an_interrupted_export_is_made_again(tiny, finished, tmp_path, monkeypatch):
    run = shutil.copytree(finished, tmp_path / 'run')
    words = 'export-labels', tiny, '--work-dir', run, '--to-correct', 2, '--out', tmp_path / 'out'

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(to_correct, 'labelling_config', interrupt)
        assert command(*words)[0] == 130
    succeed(*words)
    assert len(list(tmp_path.glob('out/masks/*'))) == 2
