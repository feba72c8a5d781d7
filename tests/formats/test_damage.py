"""Whatever the damage to a file, its reader gives a result or an error that names it.

The damage is seeded. Set IAFFINITY_FUZZ_ROUNDS for a longer hunt.
"""

import io
import json
import os
import pickle
import random
import tempfile
import types
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch

from mmseg_iaffinity.datasets import Sample
from mmseg_iaffinity.datasets.train_masks.reading import Reader
from mmseg_iaffinity.errors import UserError
from mmseg_iaffinity.formats import archives, outputs, text
from mmseg_iaffinity.formats.annotations import (
    cams,
    class_tables,
    coco,
    label_studio,
    labelme,
    voc,
    yolo,
)
from mmseg_iaffinity.formats.sheets.column_roles import Columns
from mmseg_iaffinity.formats.sheets.reader import read_sheets
from mmseg_iaffinity.formats.sheets.tags import TagOptions, read_tags
from mmseg_iaffinity.formats.stored import packed

ROUNDS = int(os.environ.get('IAFFINITY_FUZZ_ROUNDS', 150))
PIECES = [
    *(bytes([byte]) for byte in b',;\t|"\'\n\r \0[]{}():-.01\xff\x80'),
    *b'-1 1e999 nan null [] {} tags split label sep= \xc2\xb2 \xef\xbb\xbf \\ud800 &a *a'.split(),
    *(b'[' * 2000, b'9' * 5000, b'\xff\xff\xff\x7f', b'a.jpg'),
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at, other = (rng.randrange(len(data) + 1) for _ in range(2))
        piece = rng.choice([rng.choice(PIECES), rng.randbytes(1), data[other : other + 12], b''])
        data[at : at + rng.choice([0, 1, len(piece) % 20, 6])] = piece
    return bytes(data)


def sheet(path):
    for classes in None, ['cat', 'big dog']:
        for found in read_sheets(path, lambda cell: cell.startswith(('a.', 'b.'))):
            read_tags(Columns(found, classes, None), TagOptions(classes))


def names(path):
    settings = yolo.read_settings(path)
    return 'names' in settings and yolo.class_names(path, settings)


def flags():
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, dict(descr='|O', fortran_order=False, shape=()))
    content = {'a': np.float32([1, 0]), 12: [np.int64(0), 1]}
    return stream.getvalue() + pickle.dumps(np.array(content), 3)


def model(folder):
    packed.save_packed(folder / 'sound', {'model': {'type': 'A'}}, {'w': torch.ones(2, 2)})
    return (folder / 'sound').read_bytes()


def task():
    brush = {'rle': label_studio.encode_brush(np.eye(4, dtype=bool)), 'brushlabels': ['cat']}
    polygon = {'points': [[0, 0], [90, 0], [90, 90]], 'polygonlabels': ['cat']}
    size = dict(original_height=4, original_width=4)
    regions = [
        dict(size, type='brushlabels', value=brush),
        dict(size, type='polygonlabels', value=polygon),
    ]
    return json.dumps([{'data': {'image': 'a.jpg'}, 'annotations': [{'result': regions}]}]).encode()


def tasks(path):
    reader = Reader(types.SimpleNamespace(classes=('background', 'cat')), print, {})
    for drawing in reader.label_studio(path, path.name):
        drawing.read and drawing.read(Sample('a', path), (4, 4))


def zipped():
    with zipfile.ZipFile(stream := io.BytesIO(), 'w', zipfile.ZIP_DEFLATED) as archive:
        archive.writestr('masks/a.png', bytes(99))
    return stream.getvalue()


def unzip(path):
    archives.check_unpacked([path], 3)
    with tempfile.TemporaryDirectory() as folder:
        archives.unpack(path, Path(folder), path)


def maps():
    np.save(stream := io.BytesIO(), {'keys': np.int64([1]), 'cam': np.ones((1, 2, 2), np.float32)})
    return stream.getvalue()


INSTANCES = dict(
    categories=[dict(id=1, name='cat')],
    images=[dict(id=1, file_name='a.jpg', height=4, width=4)],
    annotations=[dict(image_id=1, category_id=1, area=2, segmentation=[[0, 0, 3, 0, 3, 3]])],
)
READERS = {
    'cells.csv': (
        sheet,
        b'image,tags,split,score\na.jpg,"cat;big dog",train,1\nb.jpg,cat dog,val,0\n',
    ),
    'flags.csv': (sheet, b'sep=;\nTitle\nfile;cat;big dog;age\na.jpg;1;-1;3\nb.jpg;1,0;x;\n'),
    'bare.csv': (sheet, b'a.jpg,1,2,3,4,cat\nb.jpg,1,2,3,4,"[{""label"": [""cat""]}]"\n'),
    'rows.jsonl': (sheet, b'{"file":"a.jpg","tags":["cat"]}\n{"file":"b.jpg","tags":{"cat":1}}'),
    'dict.json': (sheet, b'{"a.jpg": ["cat"], "b.jpg": {"tags": [{"name": "cat"}]}}'),
    'list.txt': (lambda path: text.read_ids(path, {'a b'}), b'# ids\na b\n/x/c.jpg /y/c.png\n'),
    'labels.txt': (yolo.read_labels, b'0 0.5 0.5 0.1 0.1\n1 0 0 1 0 1 1\n'),
    'data.yaml': (names, b'nc: 2\nnames:\n  0: cat\n  1: "dog"\nval: [a, b]\n'),
    'a.xml': (voc.read_xml_names, b'<annotation><object><name>cat</name></object></annotation>'),
    'shapes.json': (labelme.read_shapes, b'{"shapes":[{"label":"a","points":[[1,2]]}],"flags":{}}'),
    'coco.json': (coco.read_instances, json.dumps(INSTANCES).encode()),
    'flags.npy': (lambda path: voc.read_cls_labels(path, 3), flags()),
    'tasks.json': (tasks, task()),
    'masks.zip': (unzip, zipped()),
    'cams.npy': (cams.read_cams, maps()),
    '_classes.csv': (class_tables.read_class_table, b'Pixel Value, Class\n0, background\n1, cat\n'),
    'labelmap.txt': (class_tables.read_class_table, b'# label\nbackground:0,0,0::\ncat:9,0,0::\n'),
    'a.safetensors': (packed.load_packed, model),
}


@pytest.mark.parametrize('name', READERS)
def test_damage_gives_a_result_or_a_clear_error(tmp_path, name):
    (read, sound), path, refusals = READERS[name], tmp_path / name, 0
    sound = sound(tmp_path) if callable(sound) else sound
    path.write_bytes(sound)
    read(path)
    for seed in range(ROUNDS):
        path.write_bytes(damaged(sound, random.Random(seed)))
        try:
            read(path)
        except UserError as error:
            assert name in str(error)
            refusals += 1
    assert 0 < refusals < ROUNDS


def test_a_damaged_list_of_outputs_never_makes_a_file_ours(tmp_path):
    outputs.Outputs('a').write(tmp_path / 'x', 'ours')
    sound = (tmp_path / outputs.LEDGER).read_bytes()
    (tmp_path / 'x').write_text('theirs')
    for seed in range(ROUNDS):
        (tmp_path / outputs.LEDGER).write_bytes(damaged(sound, random.Random(seed)))
        assert not outputs.Outputs('a').is_ours(tmp_path / 'x')
