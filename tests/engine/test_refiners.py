"""Any refiner is in the loop and in the model, and no setting is dropped in silence."""

import shutil

import numpy as np
import pytest
from PIL import Image
from support import refuse, results, scores, succeed

from mmseg_iaffinity import load_model
from mmseg_iaffinity.engine.chain import build_chain
from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.context import Context
from mmseg_iaffinity.evaluation import count_pixels, summarize


def chain_of(config, options):
    return {
        stage.name: stage for stage in build_chain(Context(load_settings(str(config), options)))
    }


@pytest.mark.parametrize(('refiner', 'stage'), [('DenseCRF', 'pairwise'), ('NoRefiner', 'unary')])
@pytest.mark.slow
def test_what_is_scored_is_what_is_saved(tiny, finished, data, tmp_path, refiner, stage):
    run = shutil.copytree(finished, tmp_path / 'run')
    options = f'refiner.type={refiner}', 'test.flip=True', 'em.steps=1'
    succeed('train-em', tiny, '--work-dir', run, '--cfg-options', *options)
    model, counts = load_model(run), []
    for path in data.glob('JPEGImages/val_*'):
        truth = np.array(Image.open(data / f'SegmentationClass/{path.stem}.png'))
        counts.append(count_pixels(model.segment(path), truth, 4))
    assert results(run)['model'] == f'step1-{stage}' and model.pairwise is None
    assert summarize(np.stack(counts))['miou'] == pytest.approx(scores(run)[1, stage], abs=0.05)
    teacher = chain_of(tiny, {'refiner.type': refiner})['step2-unary-net'].inputs['labels']
    assert teacher.name == f'step1-{stage}'


@pytest.mark.parametrize(
    ('options', 'message'),
    [
        ('refiner.type=DenseCRF em.affinity=False', 'are for the SPN'),
        ('refiner.type=DenseCRF em.method=psa', 'refiner has no effect'),
        ('refiner.type=RegionMining', 'must be a Refiner'),
        ('unary.model.type=FindingsNetwork unary.model.cells=4', 'no use for cells'),
        ('unary.model.decode_head.sampler.type=OHEMPixelSampler', 'no use for sampler'),
        (
            'unary.model.type=CoverNetwork unary.model.decode_head.loss_decode.type=FocalLoss',
            'no use for loss_decode',
        ),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused(tiny, options, message):
    assert message in refuse('train-em', tiny, '--dry-run', '--cfg-options', *options.split())


def test_an_ablation_keeps_the_other_settings(tiny):
    options = {'em.affinity': False, 'em.few_images': 9, 'em.seed_share': 0.3, 'amp': True}
    chain = chain_of(tiny, options | {'unary.optim_wrapper.type': 'OptimWrapper'})
    unary = chain['step2-unary-net']
    assert len(chain['step1-confidence-net'].subset) == 9 and unary.seeds.name == 'step0-seeds'
    assert unary.schedule['optim_wrapper']['type'] == 'AmpOptimWrapper'


@pytest.mark.parametrize(
    ('variant', 'message'),
    [
        ({'pairwise.model.gates': 'sined'}, 'gates must be one of'),
        ({'unary.model.decode_head.in_channels': [1, 1]}, 'failed in a trial'),
        ({'psa.iterations': 9}, 'psa.iterations has no effect'),
    ],
)
def test_a_sweep_tries_every_variant_before_it_trains(tiny, tmp_path, variant, message):
    (suite := tmp_path / 'suite.py').write_text(f'variants = dict(full={{}}, last={variant})')
    said = refuse('sweep', suite, '--config', tiny, '--work-dir', tmp_path / 'sweep')
    assert 'the variant last' in said and message in said
    assert not list(tmp_path.rglob('stages'))
