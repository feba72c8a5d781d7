"""Large images, and masks for the next tool."""

import csv
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from PIL import Image
from pycocotools.coco import COCO
from support import command, refuse, succeed

from mmseg_iaffinity.formats.stored.weights import load_checkpoint, save_checkpoint
from mmseg_iaffinity.models import load_model
from mmseg_iaffinity.models.tiling import segment_in_tiles, window_starts
from mmseg_iaffinity.resources import ROOT

NAMES = ['background', '=SUM(A1)', '<b>"two", é</b>', 'three']


@pytest.mark.parametrize('size', [(70, 300), (200, 131), (20, 90), (64, 64)])
def test_blended_windows_give_what_each_pixel_says(size):
    wanted, seen = np.random.default_rng(0).integers(0, 5, size, np.uint8), []

    def scores_of(window):
        seen.append(window.shape[:2])
        return 3 * torch.eye(7)[window[..., 0].astype(int)].permute(2, 0, 1)

    assert (segment_in_tiles(np.dstack([wanted] * 3), 64, scores_of)[0] == wanted).all()
    assert set(seen) == {(min(size[0], 64), 64)}
    assert len(seen) == len(window_starts(size[0], 64)) * len(window_starts(size[1], 64))


def test_a_window_counts_most_at_its_centre():
    def scores_of(window):  # wrong along its own border
        scores = torch.zeros(2, 64, 64)
        scores[0], scores[1, 6:-6, 6:-6] = 4, 8
        return scores

    assert segment_in_tiles(np.zeros((200, 200, 3), np.uint8), 64, scores_of)[0][6:-6, 6:-6].all()


@pytest.mark.slow
def test_a_mosaic_is_tiled_and_an_enlarged_image_is_shrunk(finished, data, tmp_path):
    parts = [np.array(Image.open(data / f'JPEGImages/train_{n:05d}.jpg')) for n in range(36)]
    mosaic = np.vstack([np.hstack(parts[n : n + 6]) for n in range(0, 36, 6)])
    Image.fromarray(mosaic).save(tmp_path / 'm.png')
    words = 'predict', finished, tmp_path / 'm.png', '--out', tmp_path / 'o'
    model = load_model(finished)
    assert 'cut into tiles of 64 pixels' in succeed(*words)
    assert (np.array(Image.open(tmp_path / 'o/m.png')) == model.segment(mosaic, tile=64)).all()
    for tile in 64, 0:
        assert 'tile' not in succeed(*words, '--tile', tile).replace(str(tmp_path), '')
    assert (np.array(Image.open(tmp_path / 'o/m.png')) == model.segment(mosaic, tile=0)).all()
    enlarged = np.array(Image.fromarray(parts[0]).resize((512, 512)))
    with pytest.warns(UserWarning, match='shrunk whole'):
        assert (model(enlarged)[0].mask == model.segment(enlarged, tile=0)).all()
    assert (model.segment(parts[0], tile=64) == model.segment(parts[0])).all()
    assert '32 pixels or more' in refuse(*words, '--tile', 8)


def test_folders_coco_and_areas_outlive_a_damaged_image(finished, data, tmp_path):
    saved = load_checkpoint(finished / 'model.pth')
    saved['meta']['dataset_meta']['classes'] = NAMES
    save_checkpoint(tmp_path / 'model.pth', saved['meta'], state_dict=saved['state_dict'])
    names, out = ['=cat/1.jpg', 'dog/1.jpg'], tmp_path / 'out'
    for number, name in enumerate(names):
        (tmp_path / 'in' / name).parent.mkdir(parents=True)
        shutil.copy(data / f'JPEGImages/train_0000{number}.jpg', tmp_path / 'in' / name)
    (tmp_path / 'in/dog/0.jpg').write_bytes(b'broken')
    words = 'predict', tmp_path / 'model.pth', tmp_path / 'in', '--out', out, '--overlay'
    assert '--keep-folders' in refuse(*words)
    assert '--coco must name' in refuse(*words, '--coco', tmp_path / 'in/dog/1.jpg')
    files = '--coco', out / 'a.json', '--areas', tmp_path / 'new/a.csv'
    status, printed = command(*words, '--keep-folders', *files)
    assert status == 2 and '0.jpg' in printed and (out / 'overlays/dog/1.jpg').is_file()
    coco = COCO(out / 'a.json')
    assert {k: v['name'] for k, v in coco.cats.items()} == dict(
        enumerate(NAMES[1:], 1)
    ) and coco.anns
    rows = list(csv.DictReader((tmp_path / 'new/a.csv').read_text('utf-8-sig').splitlines()))
    assert [row['class'] for row in rows[:4]] == ['background', "'=SUM(A1)", *NAMES[2:]]
    assert [row['image'] for row in rows[::4]] == ["'=cat/1.jpg", 'dog/1.jpg']
    for number, name in enumerate(names):
        mask = np.array(Image.open((out / name).with_suffix('.png')))
        assert coco.imgs[number + 1]['file_name'] == name
        drawn = sum(coco.annToMask(a) * a['category_id'] for a in coco.imgToAnns[number + 1])
        assert (drawn == mask).all()
        for value, row in enumerate(rows[4 * number :][:4]):
            assert int(row['pixels']) == (mask == value).sum()
            assert float(row['share']) == pytest.approx((mask == value).mean(), abs=1e-7)


def test_export_labels_writes_coco(finished, tiny, tmp_path):
    succeed(
        'export-labels',
        tiny,
        '--work-dir',
        finished,
        '--out',
        tmp_path / 'o',
        '--coco',
        tmp_path / 'a.json',
    )
    coco = COCO(tmp_path / 'a.json')
    assert len(coco.imgs) == 40 and coco.anns
    for item in coco.anns.values():
        name = coco.imgs[item['image_id']]['file_name']
        mask = np.array(Image.open((tmp_path / 'o/ann_dir/train' / name).with_suffix('.png')))
        assert (coco.annToMask(item) == (mask == item['category_id'])).all()


@pytest.mark.slow
def test_the_docs_onnx_example_gives_our_mask_without_torch(tmp_path):
    onnx = pytest.importorskip('onnx')
    from skimage.data import chelsea

    succeed('export-onnx', 'voc-objects', '--out', tmp_path / 'model.onnx')
    proto = onnx.load(tmp_path / 'model.onnx')
    assert {node.domain for node in proto.graph.node} == {''}
    assert sum(node.op_type == 'Scan' for node in proto.graph.node) == 12  # 4 directions, 3 passes
    assert json.loads({p.key: p.value for p in proto.metadata_props}['classes'])[8] == 'cat'
    Image.fromarray(chelsea()).save(tmp_path / 'photo.jpg')
    page = (ROOT / 'docs/predicting.md').read_text()
    code = next(
        c for c in re.findall(r'```python\n(.*?)```', page, re.DOTALL) if 'onnxruntime' in c
    )
    check = "\nimport sys; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, '-c', code + check], cwd=tmp_path, check=True)
    mask = np.array(Image.open(tmp_path / 'mask.png'))
    assert (
        mask == load_model('voc-objects').segment(tmp_path / 'photo.jpg')
    ).mean() > 0.995 and mask.any()
