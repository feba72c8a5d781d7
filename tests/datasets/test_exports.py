"""Folders as labelling tools and public data sets really leave them."""

import json
import os

import numpy as np
import openpyxl
import pytest
from folders import PHOTO, build, tags_of
from PIL import Image
from pycocotools import mask as rle
from support import command, succeed

from mmseg_iaffinity.datasets import TaggedFolder
from mmseg_iaffinity.errors import UserError

BOX, SQUARE = '0 0.5 0.5 0.2 0.2\n', [[2, 2], [10, 2], [10, 10], [2, 10]]
PHOTOS = {f'images/{name}.jpg': PHOTO for name in 'abc'}


def workbook(rows, merge=None):
    def write(path):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        if merge:
            book.active.merge_cells(merge)
        book.save(path)

    return write


@pytest.mark.parametrize(
    'none, some',
    [
        ('no', 'yes'),
        ('0', '1'),
        ('Negative', 'Positive'),
        ('NORMAL', 'PNEUMONIA'),
        ('no_tumor', 'glioma'),
        ('notumor', 'glioma'),
        ('Non-cracked', 'Cracked'),
        ('without_mask', 'with_mask'),
    ],
)
@pytest.mark.parametrize('as_sheet', [False, True])
def test_nothing_there_is_no_class(tmp_path, none, some, as_sheet):
    sheet = {**PHOTOS, 'labels.csv': f'image,label\na.jpg,{none}\nb.jpg,{some}\nc.jpg,{some}'}
    folders = {f'{none}/a.jpg': PHOTO, f'{some}/b.jpg': PHOTO, f'{some}/c.jpg': PHOTO}
    dataset = TaggedFolder(str(build(tmp_path, sheet if as_sheet else folders)))
    (name,) = dataset.classes[1:]
    assert tags_of(dataset) == {'a': set(), 'b': {name}, 'c': {name}}


def test_such_a_word_stays_a_class_where_it_is_one(tmp_path):
    root = build(tmp_path, {'normal/a.jpg': PHOTO, 'tumour/b.jpg': PHOTO, 'no entry/c.jpg': PHOTO})
    dataset, every = TaggedFolder(str(root)), ('no entry', 'normal', 'tumour')
    assert dataset.classes[1:] == ('no entry', 'tumour')
    assert "'normal' is read as" in dataset.warnings[0]
    assert TaggedFolder(str(root), kind='cover').classes[1:] == every
    assert TaggedFolder(str(root), classes=every).classes[1:] == every


@pytest.mark.parametrize(
    'settings, lists',
    [
        ('path: /home/me/pets\ntrain: images/first\nval: images/second', {}),
        ('path: ../datasets/pets\ntrain: [images/first]\nval:\n  - images/second', {}),
        ('path: C:\\pets\ntrain: images\\first\nval: images\\second', {}),
        (
            'train: one.txt\nval: two.txt',
            {'one.txt': './images/first/x/a.jpg', 'two.txt': '/old/pets/images/second/x/b.jpg'},
        ),
    ],
)
def test_yolos_val_is_held_out(tmp_path, settings, lists):
    files = {'data.yaml': f'{settings}\nnames: [Red Fox]', **lists}
    for name in 'first/x/a', 'second/x/b':
        files |= {f'images/{name}.jpg': PHOTO, f'labels/{name}.txt': BOX}
    dataset = TaggedFolder(str(build(tmp_path, files)))
    assert (tags_of(dataset), tags_of(dataset, 'val')) == ({'a': {'Red Fox'}}, {'b': {'Red Fox'}})


def test_cvats_brushed_masks_are_no_crowds(tmp_path):
    mask = np.pad(np.ones((8, 12), np.uint8), 4)
    shape = {'size': [16, 20], 'counts': rle.encode(np.asfortranarray(mask))['counts'].decode()}
    about = dict(iscrowd=1, bbox=[4, 4, 12, 8], attributes={'occluded': False})
    export = {
        'images': [dict(id=1, file_name='a.jpg', height=16, width=20)],
        'categories': [dict(id=1, name='Rust')],
        'annotations': [dict(id=1, image_id=1, category_id=1, segmentation=shape, **about)],
    }
    build(tmp_path, {'images/a.jpg': PHOTO, 'annotations/instances_default.json': export})
    dataset = TaggedFolder(str(tmp_path))
    assert tags_of(dataset) == {'a': {'Rust'}}
    assert (dataset.read_mask(dataset.samples('train')[0]) == mask).all()


def test_label_studios_skipped_tasks_are_not_clean_images(tmp_path):
    def task(name, *annotations):
        return {
            'data': {'image': f'/data/upload/1/0a1b2c3d-{name}.jpg'},
            'annotations': annotations,
        }

    chosen = {'result': [{'type': 'choices', 'value': {'choices': ['Cat']}}]}
    tasks = [task('a', chosen), task('b', {'was_cancelled': True, 'result': []}), task('c')]
    dataset = TaggedFolder(str(build(tmp_path, {**PHOTOS, 'project.json': tasks})))
    assert tags_of(dataset) == {'a': {'Cat'}} and '2 image(s)' in dataset.warnings[0]


def test_labelmes_ignored_shapes_are_unknown(tmp_path):
    shapes = [
        dict(label='cat', points=SQUARE, shape_type='polygon'),
        dict(label='__ignore__', points=[[x + 9, y] for x, y in SQUARE], shape_type='polygon'),
    ]
    build(tmp_path, {'a.jpg': PHOTO, 'a.json': {'shapes': shapes, 'imagePath': 'a.jpg'}})
    dataset = TaggedFolder(str(tmp_path))
    assert dataset.read_mask(dataset.samples('train')[0])[5, [0, 5, 15]].tolist() == [0, 1, 255]


def test_merged_cells_and_full_width_separators(tmp_path):
    rows = [['image', 'tags'], ['a.jpg', '猫，狗'], ['b.jpg'], ['c.jpg', '猫、鸟；狗']]
    dataset = TaggedFolder(str(build(tmp_path, {**PHOTOS, 'tags.xlsx': workbook(rows, 'B2:B3')})))
    assert tags_of(dataset) == {'a': {*'猫狗'}, 'b': {*'猫狗'}, 'c': {*'猫狗鸟'}}


@pytest.mark.parametrize(
    'rows, message',
    [
        ([['image', 'tags'], ['a.jpg', 'cat'], ['b.jpg', '=B2']], 'no saved value, first in row 3'),
        ([], 'empty workbooks.*tags.xlsx'),
    ],
)
def test_workbooks_without_values_are_named(tmp_path, rows, message):
    with pytest.raises(UserError, match=message):
        TaggedFolder(str(build(tmp_path, {**PHOTOS, 'tags.xlsx': workbook(rows)})))


def test_files_that_are_passed_over_are_named(tmp_path):
    others = {'x.dcm': '', 'x.nii.gz': '', 'x.svs': '', 'x.MP4': '', '00017': '\0' * 128 + 'DICM'}
    build(tmp_path, {'cat/a.jpg': PHOTO, 'dog/b.jpg': PHOTO})
    build(tmp_path / 'cat', others)
    os.symlink(tmp_path / 'gone', tmp_path / 'dog/more')
    for said in (
        succeed('check-data', 'folder_objects', '--data-root', tmp_path),
        succeed('predict', 'voc-objects', tmp_path, '--out', tmp_path / 'out'),
    ):
        for words in '2 file(s) are DICOM', 'x.nii.gz', 'QuPath', 'ffmpeg', 'dog/more':
            assert words in said


@pytest.mark.parametrize('split', ['val', 'test'])
def test_a_copy_in_another_format_is_found(tmp_path, split):
    build(tmp_path, {f'{s}/{c}/{s}.jpg': PHOTO for s in ('train', 'val') for c in ('cat', 'dog')})
    (tmp_path / split / 'cat').mkdir(parents=True, exist_ok=True)
    Image.open(tmp_path / 'train/cat/train.jpg').save(tmp_path / split / 'cat/copy.png')
    command('check-data', 'folder_objects', '--data-root', tmp_path, '--json', tmp_path / 'a.json')
    warnings = json.loads((tmp_path / 'a.json').read_text())['warnings']
    assert sum('copy.png is a duplicate' in w and 'is trained on' in w for w in warnings) == 1


@pytest.mark.parametrize(
    'change, message',
    [
        (dict(shape_type='Polygon ', label='\x1b[32mCat\x1b[0m\0'), None),
        (dict(label=None), 'a shape has no label'),
        (dict(points=[[None, 2], *SQUARE[1:]]), 'a point is not a number'),
    ],
)
def test_an_odd_shape_is_read_or_named(tmp_path, change, message):
    shapes = [dict(label='Cat', points=SQUARE) | change]
    dataset = TaggedFolder(str(build(tmp_path, {'a.jpg': PHOTO, 'a.json': {'shapes': shapes}})))
    if message:
        assert 'a.json' in dataset.problems[0] and message in dataset.problems[0]
    else:
        assert dataset.classes[1:] == ('Cat',)
        assert dataset.read_mask(dataset.samples('train')[0]).sum() == 64
