"""A model's input is read rightly, or refused by its cause."""

import json
import shutil

import numpy as np
import pytest
import torch
from mmseg.apis import inference_model, init_model
from PIL import Image
from support import refuse, succeed

from mmseg_iaffinity import UserError, load_model
from mmseg_iaffinity.cli.common import parse_options
from mmseg_iaffinity.formats.images.bit_depth import Pixels
from mmseg_iaffinity.formats.images.reader import read_image
from mmseg_iaffinity.models import results


@pytest.fixture(scope='module')
def model(finished):
    return load_model(finished)


@pytest.fixture
def photos(data, tmp_path):
    (folder := tmp_path / 'photos').mkdir()
    for path in sorted(data.glob('JPEGImages/val_*'))[:3]:
        shutil.copy(path, folder)
    return folder


@pytest.fixture
def photo(photos):
    return read_image(min(photos.iterdir()))


def test_a_tensor_must_be_as_mmsegs_are(model, photo):
    batch = torch.from_numpy(photo).permute(2, 0, 1).flip(0)[None]
    assert model(batch.float())[0].equal(model(batch)[0])
    for wrong in batch / 255, (batch - 127.0) / 64, batch.int() * 257:
        with pytest.raises(UserError, match='BGR from 0 to 255'):
            model(wrong)
    with pytest.raises(UserError, match=r'tensor\[None\]'):
        model(batch[0])


def test_arrays(model, finished, photo):
    floats, mask = photo / np.float32(255), model.segment(photo)
    assert np.array_equal(model.segment(np.where(photo == 255, 1.02, floats)), mask)
    with pytest.raises(UserError, match='from 0 to 2'):
        model.segment(np.linspace(0, 2, 48).reshape(4, 4, 3))
    with pytest.raises(UserError, match='transpose'):
        read_image(np.zeros((5, 96, 96), np.uint16), Pixels((0, 9), (1, 2, 3)))
    theirs = init_model(str(finished / 'model.py'), str(finished / 'model.pth'), device='cpu')
    theirs.cfg.test_pipeline[1].update(window=[0, 3060], bands=[1, 2, 3])
    for array in photo[..., ::-1], np.dstack([photo, photo]).astype(np.uint16) * 12:
        assert np.array_equal(inference_model(theirs, array).pred_sem_seg.data[0], mask)
    (found,) = model(frame := photo.copy())
    frame[:] = 0
    assert np.array_equal(found.image, photo)


def test_patterns_generators_and_the_home_folder(model, finished, photos, tmp_path, monkeypatch):
    monkeypatch.setenv('HOME', str(tmp_path))
    assert len(model(photos.glob('*.jpg'))) == len(model('~/photos/*.jpg')) == 3
    succeed('predict', finished, photos / '*.jpg', '--out=~/photos/out', '--overlay')
    assert len(list(photos.glob('out/*.png'))) == len(model(photos)) == 3
    shutil.copy(finished / 'model.pth', tmp_path)
    assert load_model('~/model.pth').dataset_meta == model.dataset_meta


def test_a_damaged_file_or_a_video_costs_no_other_result(model, photos):
    (photos / 'val_00001.jpg').write_bytes(b'no picture')
    (photos / 'clip.mp4').touch()
    with pytest.warns(UserWarning) as said:
        assert [each.name[-5] for each in model(photos)] == ['0', '2']
    assert ['clip.mp4' in str(w.message) for w in said] == [True, False]
    with pytest.raises(UserError, match='val_00001.jpg'):
        model(photos / 'val_00001.jpg')


def test_a_stream_reads_one_image_at_a_time(model, photos):
    stream = model(photos, stream=True)
    assert next(stream).name.endswith('0.jpg')
    Image.new('RGB', (9, 7)).save(photos / 'val_00001.jpg')
    assert next(stream).mask.shape == (7, 9)


def test_a_long_list_of_results_is_compact(model, photos, monkeypatch):
    whole = model(photos)
    monkeypatch.setattr(results, 'WHOLE_BYTES', 0)
    monkeypatch.setattr(results, 'COMPACT_SIDE', 16)
    last = model(photos)[-1]
    assert sum(getattr(part, 'nbytes', 0) for part in vars(last).values()) == 16 * 16 * 2
    assert np.array_equal(last.mask, whole[-1].mask) and last.plot() == whole[-1].plot()
    assert np.abs(last.confidence - whole[-1].confidence).mean() < 0.05
    shutil.copy(whole[0].name, last.name)
    with pytest.raises(UserError, match='has changed'):
        last.plot()


def test_evaluate_finds_the_masks_and_gives_dice(tiny, data, tmp_path):
    (theirs := tmp_path / 'theirs').mkdir()
    for path in data.glob('SegmentationClass/val_*'):
        Image.fromarray(np.roll(Image.open(path), 2)).save(theirs / f'{path.stem}_mask.png')
    np.save(theirs / 'confusion.npy', np.eye(3))
    words = 'evaluate', theirs, '--data-root', data, '--split', 'val', '--config', tiny
    succeed(*words, '--json', tmp_path / 'a.json')
    found = json.loads((tmp_path / 'a.json').read_text())
    dice = [200 * iou / (100 + iou) for iou in found['class_iou']]
    assert 50 < found['miou'] < 99 and found['class_dice'] == pytest.approx(dice, abs=0.02)
    Image.new('L', (64, 64), 200).save(theirs / 'val_00000_mask.png')
    assert 'threshold' in refuse(*words)
    np.save(theirs / 'val_00000.npy', np.eye(3))
    assert 'could be meant' in refuse(*words)


@pytest.mark.parametrize(
    'key',
    ['seeds.flip', 'seeds.square_root', 'unary.optim_wrapper.optimizer.amsgrad', 'em.mining'],
)
def test_a_switch_takes_no_word(key):
    assert f'{key} must be True or False' in refuse(
        'print-config', 'demo', '--cfg-options', f'{key}=no'
    )


def test_settings_as_people_type_them():
    words = 'dataset.ignore=[2023_01,', '007]', 'dataset.name=1.10', 'a=[0.75,', '1]', 'b=1e-3'
    wanted = {
        'dataset.ignore': ['2023_01', '007'],
        'dataset.name': '1.10',
        'a': [0.75, 1],
        'b': 0.001,
    }
    assert parse_options(words) == wanted
