"""Folders as people's tools export them."""

import json

import numpy as np
import openpyxl
import pytest
import yaml
from folders import MASK, PHOTO, build, tags_of
from PIL import Image
from support import command, refuse, succeed

from mmseg_iaffinity.datasets import TaggedCOCO, TaggedFolder, TaggedVOC
from mmseg_iaffinity.datasets.check import check_data
from mmseg_iaffinity.errors import UserError

WANTED = {'train': {'a': {'cat', 'dog'}, 'b': {'cat'}, 'n': set()}, 'val': {'c': {'dog'}}}
SQUARE, BOX = [2, 2, 10, 2, 10, 10, 2, 10], '0.5 0.5 0.2 0.2'


def photos(train, val):
    return {f'{train}/{n}.jpg': PHOTO for n in 'abn'} | {f'{val}/c.jpg': PHOTO}


def workbook(**pages):
    def save(path):
        book = openpyxl.Workbook()
        for title, rows in pages.items():
            page = book.create_sheet(title)
            for row in rows:
                page.append(row)
        book.save(path)

    return save


def coco(split, first=(), shape=True):
    names = [*first, 'cat', 'dog']
    tags = WANTED[split]
    about = dict(bbox=[2, 2, 8, 8], segmentation=[SQUARE] if shape else [])
    return dict(
        categories=[
            dict(id=i, name=n, supercategory='pets' if i else 'none') for i, n in enumerate(names)
        ],
        images=[dict(id=i, file_name=f'{n}.jpg', height=16, width=20) for i, n in enumerate(tags)],
        annotations=[
            dict(image_id=i, category_id=names.index(tag), **about)
            for i, own in enumerate(tags.values())
            for tag in sorted(own)
        ],
    )


def yolo(train, val, shape=BOX):
    return {
        f'{train}/a.txt': f'0 {shape}\n1 {shape}\n',
        f'{train}/b.txt': f'0 {shape}',
        f'{train}/n.txt': '',
        f'{val}/c.txt': f'1 {shape}',
    }


def xml(names):
    return (
        f'<annotation>{"".join(f"<object><name>{n}</name></object>" for n in names)}</annotation>'
    )


def voc(lists='Segmentation', rename=str):
    every = WANTED['train'] | WANTED['val']
    return {
        **{f'JPEGImages/{name}.jpg': PHOTO for name in every},
        **{f'Annotations/{name}.xml': xml(map(rename, tags)) for name, tags in every.items()},
        **{f'ImageSets/{lists}/{split}.txt': '\n'.join(WANTED[split]) for split in WANTED},
    }


def lines(*records):
    return '\n'.join(map(json.dumps, records))


FLAT = photos('images', 'images')
SHEET = 'image,tags,split\na.jpg,cat;dog,train\nb.jpg,cat,train\nn.jpg,,train\nc.jpg,dog,val\n'
ROWS = [line.split(',') for line in SHEET.split()]
NAMES = yaml.safe_dump({'names': {0: 'cat', 1: 'dog'}})
LAYOUTS = {
    'roboflow': photos('train', 'valid')
    | {
        'train/_classes.csv': 'filename,cat,dog,Unlabeled\na.jpg,1,1,0\nb.jpg,1,0,0\nn.jpg,0,0,1',
        'valid/_classes.csv': 'filename, cat, dog, Unlabeled\nc.jpg, 0, 1, 0',
        'README.roboflow.txt': 'An export.',
    },
    'hugging face': photos('data/train', 'data/validation')
    | {
        'data/train/metadata.jsonl': lines(
            *(
                {'file_name': f'{k}.jpg', 'objects': {'bbox': [], 'category': sorted(v)}}
                for k, v in WANTED['train'].items()
            )
        ),
        'data/validation/metadata.csv': 'file_name,label\nc.jpg,dog',
    },
    'kaggle': FLAT
    | {
        'train.csv': 'id,tags\na,cat dog\nb,cat\nn,No Finding',
        'val.csv': 'id,tags\nc,dog',
        'classes.txt': '__ignore__\n_background_\ncat\ndog',
        'sample_submission.csv': 'id,tags\na,cat',
    },
    'any name': FLAT | {'notes/my tags.tsv': SHEET.replace(',', '\t')},
    'workbook': FLAT | {'tags.xlsx': workbook(notes=[['hello']], data=[['Pets'], [], *ROWS])},
    'a page for each split': FLAT
    | {'x.xlsx': workbook(Train=[r[:2] for r in ROWS[:4]], Validation=[ROWS[0][:2], ROWS[4][:2]])},
    'json by image': photos('images/train', 'images/val')
    | {'tags.json': {f'{k}.jpg': sorted(v) for split in WANTED.values() for k, v in split.items()}},
    'one sheet, split by folder': photos('images/train', 'images/val')
    | {'labels.csv': '\n'.join(','.join(row[:2]) for row in ROWS)},
    'lists of splits': FLAT
    | {'labels.csv': '\n'.join(','.join(row[:2]) for row in ROWS), 'val.txt': 'images/c.jpg\n'},
    'yolo': photos('images/train', 'images/val')
    | yolo('labels/train', 'labels/val')
    | {'data.yaml': NAMES},
    'yolo, split first': photos('train/images', 'valid/images')
    | yolo('train/labels', 'valid/labels')
    | {'data.yaml': 'names: [cat, dog]\nval: ../valid/images'},
    'yolo, splits by its yaml': photos('images/one', 'images/two')
    | yolo('labels/one', 'labels/two')
    | {'data.yaml': f'{NAMES}train: C:\\set\\images\\one\nval: [/set/images/two]'},
    'darknet': photos('obj', 'obj')
    | yolo('obj', 'obj')
    | {
        'obj.names': 'cat\ndog\n',
        'train.txt': 'data/obj/a.jpg\ndata/obj/b.jpg',
        'valid.txt': 'obj/c.jpg',
    },
    'coco beside the images': photos('train', 'valid')
    | {
        'train/_annotations.coco.json': coco('train', ['pets']),
        'valid/_annotations.coco.json': coco('val', ['pets']),
    },
    'coco': photos('train2017', 'val2017')
    | {f'annotations/instances_{s}2017.json': coco(s, ['_background_'], False) for s in WANTED}
    | {'annotations/captions_val2017.json': {'images': [], 'annotations': []}},
    'voc': voc('Main') | {'classes.txt': 'cat\ndog'},
    'xml beside the images': photos('train', 'valid')
    | {f'train/{k}.xml': xml(v) for k, v in WANTED['train'].items()}
    | {'valid/c.xml': xml(['dog'])},
    'labelme': photos('train', 'val')
    | {
        f'{split}/{k}.json': {
            'shapes': [{'label': t, 'points': [[2, 2], [9, 2], [9, 9]]} for t in v]
        }
        for split in WANTED
        for k, v in WANTED[split].items()
    },
}


@pytest.mark.parametrize('name', LAYOUTS)
def test_every_layout_gives_the_same_data(tmp_path, name):
    dataset = TaggedFolder(str(build(tmp_path, LAYOUTS[name])))
    assert dataset.classes == ('background', 'cat', 'dog') and check_data(dataset).problems == []
    assert {split: tags_of(dataset, split) for split in WANTED} == WANTED


def test_the_commands_say_what_they_read_and_dropped(tmp_path):
    said = succeed(
        'check-data', 'folder_cover', '--data-root', build(tmp_path / 'a', LAYOUTS['yolo'])
    )
    assert 'Read as: a YOLO export; tags from labels/, classes from data.yaml.' in said
    words = 'folder_lite', '--data-root', build(tmp_path / 'b', LAYOUTS['kaggle'])
    said = succeed('train-em', *words, '--work-dir', tmp_path / 'run', '--dry-run')
    assert (
        "in the column 'tags'" in said and 'no class: __ignore__, _background_, no finding' in said
    )


def test_polygons_are_scored_and_boxes_are_not(tmp_path):
    polygon = ' '.join(str(v / side) for v, side in zip(SQUARE, [20, 16] * 4))
    outlined = LAYOUTS['yolo'] | yolo('labels/train', 'labels/val', polygon)
    for number, files in enumerate([outlined, LAYOUTS['coco beside the images']]):
        dataset = TaggedFolder(str(build(tmp_path / str(number), files)))
        wanted = np.zeros((16, 20), np.uint8)
        wanted[2:10, 2:10] = 2
        assert (dataset.read_mask(dataset.samples('val')[0]) == wanted).all()
        assert not dataset.read_mask(dataset.samples('train')[2]).any()
    boxes = TaggedFolder(str(build(tmp_path / 'y', LAYOUTS['yolo'])))
    for dataset in boxes, TaggedCOCO(str(build(tmp_path / 'c', LAYOUTS['coco']))):
        assert tags_of(dataset) == WANTED['train'] and not any(
            s.mask for s in dataset.samples('train')
        )


CLASSES = {'cat/a.jpg': PHOTO, 'cat/b.jpg': PHOTO, 'dog/c.jpg': PHOTO}


@pytest.mark.parametrize(
    'files, words',
    [
        (photos('train', 'valid'), 'labels.csv'),
        (CLASSES | {'val/d.jpg': PHOTO}, 'val would be a class'),
        ({'train/images/a.jpg': PHOTO, 'val/images/b.jpg': PHOTO}, 'part of a layout'),
        ({f'pets/{k}': v for k, v in CLASSES.items()}, 'could be the one class, or hold'),
        (CLASSES | {'ground_truth/a.png': MASK}, 'ground_truth holds masks'),
        (CLASSES | {'outlines/a.png': MASK, 'outlines/b.png': MASK}, 'outlines holds masks'),
        (CLASSES | {'tags.xls': 'x'}, 'tags.xls looks like annotations'),
        (CLASSES | {'annotations.json': {'what': 1}}, 'annotations.json looks like annotations'),
        (CLASSES | {'x.csv': 'image,habitat\na.jpg,town\nb.jpg,farm'}, 'dataset.layout=folders'),
        ({'JPEGImages/a.jpg': PHOTO}, 'no Annotations'),
        (FLAT | {'one.csv': SHEET, 'two.csv': SHEET}, 'one.csv and .*two.csv'),
        (FLAT | {'labels.csv': 'image,tags\na.jpg,cat', 'more.csv': SHEET}, 'more.csv has tags'),
        (LAYOUTS['yolo'] | {'x.json': coco('train')}, r'layout=coco\) and in .*layout=yolo'),
        (LAYOUTS['yolo'] | {'data.yaml': 'names: ' + '[' * 99}, 'nested more than 20'),
        (LAYOUTS['yolo'] | {'data.yaml': 'names: {0: , 1: dog}'}, 'must be a list of classes'),
        (LAYOUTS['yolo'] | {'data.yaml': '#' * 1_000_001}, 'over the limit'),
    ],
)
def test_what_is_not_understood_is_refused(tmp_path, files, words):
    with pytest.raises(UserError, match=words):
        TaggedFolder(str(build(tmp_path, files)))


@pytest.mark.parametrize(
    'files, options, classes, images',
    [
        ({'train/x.jpg': PHOTO}, {}, 'cat dog train', 4),
        ({'mask/a.jpg': PHOTO, 'mask/c.jpg': PHOTO}, {}, 'cat dog mask', 5),
        ({'cat/a_mask.png': MASK, 'no_label/x.jpg': PHOTO}, {}, 'cat dog', 4),
        ({'no_label/x.jpg': PHOTO}, {'classes': ['cat', 'dog', 'no_label']}, 'cat dog no_label', 4),
        ({'x.csv': 'path,label,n\ncat/a.jpg,cat,1\ndog/c.jpg,dog,2'}, {}, 'cat dog', 3),
        ({'x.csv': 'path,pet,set\na,cat,train\nc,dog,val'}, {}, 'cat dog', 2),
        ({'good/x.jpg': PHOTO}, {'no_class': ['Good']}, 'cat dog', 4),
        ({'cat/val/x.jpg': PHOTO, 'cat/test/y.jpg': PHOTO}, {}, 'cat dog', 3),
        ({'x.csv': 'image,author\na.jpg,me\nb.jpg,you', 'log.txt': 'hi'}, {}, 'cat dog', 3),
        ({'tags.xls': 'x', 'gt/a.png': MASK}, {'ignore': ['*.xls', 'gt']}, 'cat dog', 3),
        ({'cat/a.txt': 'A cat on a mat.', 'work_dirs/run/overview.png': PHOTO}, {}, 'cat dog', 3),
    ],
)
def test_class_folders_stay_class_folders(tmp_path, files, options, classes, images):
    dataset = TaggedFolder(str(build(tmp_path, CLASSES | files)), **options)
    assert dataset.classes[1:] == tuple(classes.split()) and dataset.problems == []
    assert len(dataset.samples('train')) == images


def test_nothing_held_out_is_trained_on(tmp_path):
    files = LAYOUTS['one sheet, split by folder'] | {'images/test/t.jpg': PHOTO}
    assert set(tags_of(TaggedFolder(str(build(tmp_path / 'a', files)), unlisted='background'))) == {
        *'abn'
    }
    files['labels.csv'] = SHEET.replace('val', 'train')
    assert 'its folder says val' in TaggedFolder(str(build(tmp_path / 'b', files))).problems[0]
    files = voc() | {
        'JPEGImages/t.jpg': PHOTO,
        'SegmentationClass/t.png': MASK,
        'ImageSets/Segmentation/test.txt': 't',
    }
    assert TaggedVOC(str(build(tmp_path / 'c', files))).ids('train_aug') == [*'abn']


def test_vocs_layout_with_other_classes_and_ids(tmp_path):
    root = build(tmp_path, voc('Main', {'cat': 'Fern', 'dog': 'moss'}.get))
    assert TaggedVOC(str(root)).classes == ('background', 'Fern', 'moss')
    assert tags_of(TaggedVOC(str(root), classes=['moss', 'fern']))['a'] == {'fern', 'moss'}
    (partial := TaggedVOC(str(root), classes=['fern'])).samples('train', True)
    assert "unknown class 'moss'" in partial.problems[0]
    files = {
        'JPEGImages/my b 2.jpg': PHOTO,
        'JPEGImages/0012.jpg': PHOTO,
        'ImageSets/Main/train.txt': 'my b 2\n0012',
    }
    np.save(build(root, files) / 'flags.npy', {'my b 2': np.array([1, 0]), 12: np.array([0, 1])})
    dataset = TaggedVOC(str(root), tags='flags.npy', classes=['fern', 'moss'])
    assert tags_of(dataset) == {'0012': {'moss'}, 'my b 2': {'fern'}}


def test_white_masks_need_their_setting_and_evaluate_checks_them(tmp_path):
    def empty(path):
        Image.new('L', (20, 16)).save(path)

    files = {'labels.csv': SHEET.replace('cat;', '').replace('cat', ''), 'masks/c.png': MASK}
    root, out = build(tmp_path / 'data', FLAT | files), tmp_path / 'scores.json'
    build(tmp_path, {'empty/c.png': empty, 'white/c.png': MASK})
    words = '--data-root', root, '--split', 'val', '--json', out
    assert 'dataset.white_masks' in refuse('evaluate', tmp_path / 'empty', *words)
    assert 'dataset.white_masks' in command('check-data', 'folder_lite', '--data-root', root)[1]
    for folder, score in ('empty', 0), ('white', 100):
        succeed('evaluate', tmp_path / folder, *words, '--cfg-options', 'dataset.white_masks=True')
        assert json.loads(out.read_text())['foreground_miou'] == score
