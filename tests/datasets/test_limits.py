"""Corrections are not misread, and those past a limit are refused before the work."""

import io
import json
import zipfile

import numpy as np
import pytest
from PIL import Image
from support import refuse

from mmseg_iaffinity.formats import archives
from mmseg_iaffinity.formats.annotations import class_tables, label_studio
from mmseg_iaffinity.formats.edited_masks import read_white, without_clear

CLASSES = 'background', 'one', 'two'


def brush(name, inside, **changes):
    value = {'rle': label_studio.encode_brush(inside), 'brushlabels': [name]}
    size = dict(original_height=inside.shape[0], original_width=inside.shape[1])
    return dict(type='brushlabels', value=value, **size) | changes


@pytest.mark.parametrize('known_by', ['data', 'predictions'])
@pytest.mark.parametrize('order', [1, -1])
def test_what_was_brushed_since_our_mask_wins(tmp_path, known_by, order):
    ours = np.repeat([[0, 1, 1, 2, 2, 2]], 4, 0).astype(np.uint8)
    Image.new('RGB', (6, 4)).save(tmp_path / 'a.png')
    task = label_studio.task_of(tmp_path / 'a.png', ours, CLASSES, 'digest')
    task.pop('predictions') if known_by == 'data' else task['data'].pop('regions')
    column = np.indices(ours.shape)[1]
    regions = [brush('one', (ours == 1) | (column == 3)), brush('two', (ours == 2) | (column == 1))]
    regions.append(brush('background', column == 5))
    task['annotations'] = [{'result': regions[::order]}]
    (tmp_path / 'a.json').write_text(json.dumps([task]))
    (found,) = label_studio.read_annotations(tmp_path / 'a.json')
    assert found.mask((4, 6), CLASSES.index, None).tolist() == [[0, 2, 1, 1, 2, 0]] * 4


@pytest.mark.parametrize('first', ['#1 pencil', 'void', 'none', '_ignore_x'])
def test_our_own_list_of_classes_comes_back_as_it_was(tmp_path, first):
    (path := tmp_path / 'classes.txt').write_text(f'{first}\ncat\n')
    assert class_tables.read_class_table(path, {first, 'cat'}).names == dict(
        enumerate(['background', first, 'cat'])
    )


@pytest.mark.parametrize(
    ('name', 'head', 'line'),
    [
        ('classes.txt', '', 'c{0}'),
        ('class_names.txt', '__ignore__\n_background_\n', 'c{0}'),
        ('_classes.csv', 'Pixel Value,Class\n0,background\n', '{0},c{0}'),
        ('labelmap.txt', '# label:color\nbackground:0,0,0::\n', 'c{0}:{0},0,0::'),
    ],
)
def test_a_table_may_have_254_classes_and_no_more(tmp_path, name, head, line):
    (path := tmp_path / name).write_text(head + '\n'.join(map(line.format, range(1, 255))))
    assert class_tables.read_class_table(path).names[254] == 'c254'
    path.write_text(head + '\n'.join(map(line.format, range(1, 256))))
    with pytest.raises(ValueError, match='over 254'):
        class_tables.read_class_table(path)


def test_white_is_what_looks_white_and_clear_is_not_drawn(tmp_path):
    image = Image.fromarray(1 - np.eye(9, dtype=np.uint8))
    image.putpalette([255] * 3 + [0] * 3)
    image.save(path := tmp_path / 'a.png')
    assert np.array_equal(read_white(path), np.eye(9))
    Image.fromarray(np.uint8([[[255, 255], [0, 255], [0, 0], [255, 0]]])).save(path)
    assert without_clear(path, read_white(path).view(np.uint8), print).tolist() == [
        [1, 0, 255, 255]
    ]


HUGE = dict(original_height=16000, original_width=16000)


@pytest.mark.parametrize(
    ('regions', 'message'),
    [
        ([HUGE], 'is 16000x16000'),
        ([{'value': {'rle': 600_000_000, 'brushlabels': ['spotted']}}], 'list of bytes'),
        ([{}] * 1001, 'at most 1,000'),
    ],
)
def test_label_studios_claims_are_checked_first(tiny, tmp_path, regions, message):
    regions = [brush('spotted', np.ones((64, 64), bool), **changes) for changes in regions]
    task = {'data': {'image': 'train_00000.jpg'}, 'annotations': [{'result': regions}]}
    (tmp_path / 'a.json').write_text(json.dumps([task]))
    assert message in refuse('check-data', tiny, '--train-masks', tmp_path / 'a.json')


def test_no_mask_of_another_size_is_drawn_or_decoded(tiny, tmp_path, monkeypatch):
    shape = dict(image_id=1, category_id=1, segmentation=[[0, 0, 9, 0, 9, 9]])
    image = dict(id=1, file_name='train_00000.jpg', height=16000, width=16000)
    content = dict(categories=[dict(id=1, name='spotted')], images=[image], annotations=[shape])
    (tmp_path / 'a.json').write_text(json.dumps(content))
    Image.new('1', (6000, 6000)).save(tmp_path / 'train_00001.png')
    for name in 'formats.annotations.coco._draw', 'datasets.train_masks.reading.read_edited':
        monkeypatch.setattr(f'mmseg_iaffinity.{name}', None)
    said = refuse('check-data', tiny, '--train-masks', tmp_path)
    assert 'is 16000x16000' in said and 'is 6000x6000' in said


def test_zips_within_zips_share_one_limit(tiny, tmp_path, monkeypatch):
    with zipfile.ZipFile(inner := io.BytesIO(), 'w', zipfile.ZIP_DEFLATED) as archive:
        archive.writestr('zeros', bytes(600_000))
    with zipfile.ZipFile(tmp_path / 'a.zip', 'w') as archive:
        for name in 'ab':
            archive.writestr(f'{name}.zip', inner.getvalue())
    monkeypatch.setattr(archives, 'MOST_UNPACKED', 1_000_000)
    monkeypatch.setattr('mmseg_iaffinity.datasets.train_masks.finding.unpack', None)
    assert 'unpack to over' in refuse('check-data', tiny, '--train-masks', tmp_path / 'a.zip')
