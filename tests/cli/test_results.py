"""What a model gives in Python, and what it doubts."""

import csv
import shutil
import threading

import numpy as np
import pytest
import torch
from PIL import Image
from support import succeed, weights

from mmseg_iaffinity import UserError, api, load_model, train
from mmseg_iaffinity.models.unfamiliar_images import Familiar


def test_every_kind_of_source_gives_results(finished, data, tmp_path):
    model, path = (
        load_model(finished),
        shutil.copy(min(data.glob('JPEGImages/*')), tmp_path / '<b>.jpg'),
    )
    array, mask = np.array(Image.open(path)), model.segment(path)
    found = model([path, str(path), tmp_path, array, Image.open(path)]) + model(array)
    assert len(found) == 6 and all((result.mask == mask).all() for result in found)
    result = found[0]
    assert result.areas == {name: (mask == n).sum() for n, name in enumerate(result.classes)}
    assert result.confidence.shape == mask.shape and 0.25 <= result.confidence.min() < 0.9
    assert result.plot().size == (64, 64) and (np.array(result.plot()) != array).any()
    assert '&lt;b&gt;.jpg' in model(tmp_path)._repr_html_() and model([]) == []
    assert model([torch.from_numpy(array).permute(2, 0, 1)])[0].shape[0] == 4
    (tiled,) = model(np.tile(array, (2, 2, 1)), tile=64)
    assert 0.25 <= tiled.confidence.min() < tiled.confidence.mean() <= 1
    with pytest.raises(UserError, match='not tiles'):
        model(array, tiles=64)


def test_the_limit_lies_just_beyond_the_training_images():
    torch.manual_seed(0)
    usual, other = torch.eye(32)[:2, None] + 0.05 * torch.randn(2, 300, 32)
    (familiar := Familiar(0, 200, 32)).fit(usual[:200])
    flags = [
        [familiar.distance(x[None, :, None, None]) > 1 for x in xs] for xs in (usual[200:], other)
    ]
    assert sum(flags[0]) <= 2 and all(flags[1])


def test_predict_counts_and_lists_the_unfamiliar(finished, data, tmp_path):
    (tmp_path / 'in').mkdir()
    for path in data.glob('JPEGImages/val_*'):
        shutil.copy(path, tmp_path / 'in')
    Image.fromarray(np.uint8(255 * (np.indices((64, 64)).sum(0) // 4 % 2))).save(
        tmp_path / 'in/=odd.png'
    )
    words = tmp_path / 'in', '--out', tmp_path / 'out', '--summary', tmp_path / 'summary.csv'
    assert '1 of 9 images are unfamiliar' in succeed('predict', finished, *words)
    rows = list(csv.DictReader(words[-1].open()))
    assert [row['image'] for row in rows if row['unfamiliar'] == '1'] == ["'=odd.png"]
    (result,) = load_model(finished)(tmp_path / 'in' / rows[-1]['image'])
    assert float(rows[-1]['confidence']) == pytest.approx(result.confidence.mean(), abs=1e-3)
    assert result.unfamiliar is False


@pytest.mark.slow
def test_a_result_keeps_its_own_model_and_needs_no_gradients_from_its_caller(
    tiny, finished, tmp_path
):
    run = shutil.copytree(finished, tmp_path / 'run')
    first = train(tiny, work_dir=run)
    with torch.inference_mode():
        second = train(tiny, work_dir=run, options={'pairwise.iterations': 2, 'em.steps': 1})
    for result, folder in (first, finished), (second, run):
        found = result.model.state_dict()['pairwise.gate_conv.bias'].numpy().tobytes()
        assert found == weights(folder)['pairwise.gate_conv.bias']
    assert weights(run) != weights(finished) and 'mIoU on val' in repr(first)
    assert 'data:image/jpeg' in first._repr_html_()


def test_loading_neither_waits_for_a_training_nor_draws_its_numbers(finished):
    loaded, state = [], torch.get_rng_state()
    with api._ONE_AT_A_TIME:
        thread = threading.Thread(
            target=lambda: loaded.extend(map(load_model, [finished, 'voc-objects']))
        )
        thread.start()
        thread.join(120)
        assert len(loaded) == 2 and torch.get_rng_state().equal(state)


@pytest.mark.slow
def test_a_second_run_gives_one_reason_and_logs_the_rest(tiny, finished, tmp_path):
    run = shutil.copytree(finished, tmp_path / 'run')
    said = succeed('train-em', tiny, '--work-dir', run, '--cfg-options', 'pairwise.iterations=2')
    assert said.count('made again') == said.count('val mIoU') == 1 and 'iterations (8 -> 2)' in said
    assert (run / 'train.log').read_text().count('made again') > 5
