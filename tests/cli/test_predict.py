import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import mmseg
import numpy as np
import pytest
import torch
from mmengine.config import Config
from mmseg.apis import inference_model, init_model
from mmseg.registry import DATASETS
from PIL import Image
from support import command, refuse, results, scores, succeed

from mmseg_iaffinity.formats.images.reader import read_image
from mmseg_iaffinity.models import load_model


def evaluate(masks, data, split, path):
    succeed(
        'evaluate', masks, '--data-root', data, '--split', split, '--config', 'demo', '--json', path
    )
    return json.loads(path.read_text())['miou']


def test_predictions_score_as_the_run_reported(finished, data, tmp_path):
    val = '--ids', data / 'ImageSets/Segmentation/val.txt', '--voc-archive', 'val'
    succeed('predict', finished, data / 'JPEGImages', '--out', tmp_path, *val)
    assert evaluate(tmp_path, data, 'val', tmp_path / 'a.json') == pytest.approx(
        scores(finished)[2, 'pairwise'], abs=0.05
    )
    with tarfile.open(tmp_path / 'results.tgz') as archive:
        folder = 'results/VOC2012/Segmentation/comp6_val_cls'
        assert archive.getnames() == [f'{folder}/val_{i:05d}.png' for i in range(8)]


def test_mmseg_loads_the_model_like_any_other(finished, data):
    model = init_model(str(finished / 'model.py'), str(finished / 'model.pth'), 'cpu')
    own = load_model(finished, 'cpu')
    masks = {path: own.segment(read_image(path)) for path in sorted(data.glob('JPEGImages/val_*'))}
    path, expected = max(masks.items(), key=lambda item: len(np.unique(item[1])))
    assert len(np.unique(expected)) > 1
    for result in (
        inference_model(model, str(path)),
        inference_model(model, read_image(path)[..., ::-1]),
    ):
        assert np.array_equal(result.pred_sem_seg.data[0], expected)
        assert result.seg_logits.data.shape == (4, 64, 64)
    assert list(model.dataset_meta['classes']) == results(finished)['classes']


@pytest.mark.slow
def test_mmsegs_own_test_tool_agrees(finished, tmp_path):
    tool = Path(mmseg.__file__).parent / '.mim/tools/test.py'
    words = [tool, finished / 'model.py', finished / 'model.pth', '--work-dir', tmp_path]
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    miou = float(done.stdout.rpartition('mIoU: ')[2].split()[0])
    assert miou == pytest.approx(scores(finished)[2, 'pairwise'], abs=0.05)


def test_odd_images_damaged_files_and_overlays(finished, tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.new('RGB', (90, 30)).save(tmp_path / 'turned.v2.jpg', exif=exif)
    Image.new('L', (1, 1)).save(tmp_path / 'dot.png')
    (tmp_path / 'broken.jpg').write_text('')
    for _ in range(2):  # the second time, its own output lies inside the input folder
        status, printed = command(
            'predict', finished, tmp_path, '--out', tmp_path / 'out', '--overlay'
        )
        assert status == 2 and 'broken.jpg' in printed and 'Wrote 2 of 3' in printed
    sizes = {path.name: Image.open(path).size for path in (tmp_path / 'out').rglob('*.*')}
    assert sizes == {
        'turned.v2.png': (30, 90),
        'turned.v2.jpg': (30, 90),
        'dot.png': (1, 1),
        'dot.jpg': (1, 1),
    }


def test_nothing_is_overwritten(finished, tmp_path):
    Image.new('L', (2, 2)).save(tmp_path / 'a.png')
    assert 'overwrite an input' in refuse('predict', finished, tmp_path, '--out', tmp_path)
    Image.new('L', (2, 2)).save(tmp_path / 'A.jpg')
    assert 'would both be written' in refuse(
        'predict', finished, tmp_path, '--out', tmp_path / 'out'
    )
    assert 'not a finished run' in refuse(
        'predict', tmp_path, tmp_path / 'a.png', '--out', tmp_path / 'out'
    )


def test_a_model_file_cannot_name_code_to_run(finished, data, tmp_path):
    checkpoint = torch.load(finished / 'model.pth', weights_only=True)
    checkpoint['meta']['model']['unary']['neck'] = {
        'type': 'os.mkdir',
        'path': str(tmp_path / 'ran'),
    }
    torch.save(checkpoint, tmp_path / 'model.pth')
    assert 'os.mkdir' in refuse('predict', tmp_path, data / 'JPEGImages', '--out', tmp_path / 'out')
    assert not (tmp_path / 'ran').exists()


def test_init_model_runs_nothing_from_our_model_file(finished, tmp_path):
    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / 'ran'),)

    shutil.copy(finished / 'model.py', tmp_path)
    torch.save({'meta': {'format': 1}, 'state_dict': Payload()}, tmp_path / 'model.pth')
    with pytest.raises(ValueError, match='not run'):
        init_model(str(tmp_path / 'model.py'), str(tmp_path / 'model.pth'), 'cpu')
    assert not (tmp_path / 'ran').exists()


def test_pseudo_labels_are_an_mmseg_data_set(tiny, finished, data, tmp_path):
    out = tmp_path / 'out'
    succeed('export-labels', tiny, '--work-dir', finished, '--out', out)
    found = evaluate(out / 'ann_dir/train', data, 'train', tmp_path / 'a.json')
    assert found == scores(finished, 'train')[2, 'pairwise']
    pipeline = [dict(type='LoadImageFromFile'), dict(type='LoadAnnotations')]
    dataset = DATASETS.build({**Config.fromfile(out / 'dataset.py').dataset, 'pipeline': pipeline})
    assert len(dataset) == 40 and dataset[0]['gt_seg_map'].shape == dataset[0]['img'].shape[:2]
    assert 'not empty' in refuse('export-labels', tiny, '--work-dir', finished, '--out', out)


def test_own_photographs_from_class_folders_to_masks(data, tmp_path):
    for number, path in enumerate(sorted(data.glob('JPEGImages/val_*'))):
        folder = tmp_path / 'photos' / ("it's <b>", 'dog')[number % 2]
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, folder)
    options = (
        '--schedule-scale',
        0.01,
        '--cfg-options',
        'em.steps=1',
        'view.size=(64,64)',
        'wandb.enabled=False',
    )
    succeed(
        'train-em',
        'folder_lite',
        '--data-root',
        tmp_path / 'photos',
        '--work-dir',
        tmp_path / 'run',
        *options,
    )
    assert results(tmp_path / 'run')['classes'] == ['background', 'dog', "it's <b>"]
    assert 'Wrote 8 of 8' in succeed(
        'predict', tmp_path / 'run', tmp_path / 'photos', '--out', tmp_path / 'out'
    )
