"""The shipped configs: the demo's score, and the paper's at a tiny scale."""

import hashlib
import re
from dataclasses import asdict

import pytest
import torch
from kinds import generate
from mmseg.registry import MODELS
from support import PAPER_ON_LITE, refuse, results, scores, succeed, vgg16_caffe

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.context import Context
from mmseg_iaffinity.engine.stages.training import scaled_schedule
from mmseg_iaffinity.formats.settings import flatten
from mmseg_iaffinity.resources import ROOT
from mmseg_iaffinity.suites.suite import load_suite
from mmseg_iaffinity.suites.sweep import plan


@pytest.mark.slow
def test_the_demo_improves_poor_seeds(tmp_path):
    printed = succeed('train-em', 'demo', '--work-dir', tmp_path, '--cfg-options', 'em.steps=2')
    val, train = scores(tmp_path), scores(tmp_path, 'train')
    assert train[2, 'pairwise'] > train[0, 'seeds'] + 8
    assert val[2, 'pairwise'] > max(val[1, 'unary'] + 2, 75)
    assert printed.endswith(f'Report:  {tmp_path / "report.html"}\n') and 'Warning' not in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ('config', 'options'),
    [
        ('voc_resnet101', ['workers=0']),  # all but its unary are those of voc_vgg16
        ('voc_vgg16', ['em.method=psa', 'workers=1']),
    ],
)
def test_paper_configs_complete_a_step(imagenet, small, tmp_path, config, options):
    files = [
        f'pretrained.{name}={imagenet / name}.pth' for name in load_settings(config).pretrained
    ]
    succeed('train-em', config, '--work-dir', tmp_path, *small, *files, *options)
    assert results(tmp_path)['complete'] and (1, 'pairwise') in scores(tmp_path, 'train')


@pytest.mark.parametrize('config', ['voc_vgg16', 'voc_resnet101', 'coco_vgg16'])
def test_the_papers_stated_settings(config):
    """Sections 3.3 and 4.2, and PSA's code where they refer to it."""
    settings = load_settings(config)
    unary, confidence, pairwise = settings.unary, settings.confidence, settings.pairwise
    assert settings.em.steps == 5 and settings.superpixels['type'] == 'Felzenszwalb'
    assert (confidence.model['purity'], settings.mining['threshold']) == (0.8, 0.7)
    pixels = 81 * 81  # of a crop's scores: the paper's pairwise loss is their sum
    for network, rate, decay in [
        (unary, 1e-3, dict(type='PolyLR', power=0.9)),
        (confidence, 1e-3, dict(type='StepLR', step_size=20000, gamma=0.1)),
        (pairwise, 1e-5 * pixels, dict(type='PolyLR', power=0.5)),
    ]:
        optimizer = network.optim_wrapper['optimizer']
        assert (optimizer['type'], optimizer['momentum']) == ('SGD', 0.9)
        assert optimizer['lr'] == pytest.approx(rate) and network.param_scheduler == decay
    assert unary.iterations == pairwise.iterations == 20000
    gates = [pairwise.model[key] for key in ('shared_gates', 'gates', 'merge', 'propagate')]
    assert gates == [False, 'signed', 'mean', 'probabilities']
    assert pairwise.model['smoothness'] == 1 and pairwise.model['soft_floor']
    assert not confidence.model['batch_norm']
    classifier, seeds = settings.classifier, settings.seeds
    assert (classifier.epochs, classifier.batch_size) == (15, 16)
    assert classifier.optim_wrapper['optimizer']['lr'] == 0.1
    assert seeds['square_root'] and seeds['flip'] and seeds['scales'] == [0.5, 1, 1.5, 2]
    vgg = MODELS.build({**classifier.model['backbone'], '_scope_': 'mmseg'})
    frozen = {name.split('.')[1] for name, p in vgg.named_parameters() if not p.requires_grad}
    assert frozen == {'0', '2', '5', '7'}  # conv1 and conv2


@pytest.mark.parametrize(
    ('full', 'reduced', 'free'),
    [
        (
            'voc_vgg16',
            'voc_small',
            'backbone.(frozen_stages|stride|fc_dilation|pool5)|few_images|flip',
        ),
        (
            'voc_resnet50',
            'voc_resnet18',
            'model.backbone.(depth|frozen_stages|strides)|dilations|few_images'
            '|(fc.weight|layers...weight).lr_mult|seeds.(flip|foreground|background)'
            '|guidance.channels|(unary|pairwise|psa).batch_size',
        ),
    ],
)
def test_a_reduced_config_changes_only_the_backbone_and_sizes_and_lengths(full, reduced, free):
    paper, small = (flatten(asdict(load_settings(name))) for name in (full, reduced))
    free += '|max_side|scales|pipeline|steps|epochs|iterations|step_size'
    free += '|workers|checkpoint_seconds|work_dir|wandb'
    changed = {key for key in paper.keys() | small.keys() if paper.get(key) != small.get(key)}
    assert not {key for key in changed if not re.search(free, key)} and small['features'] is None
    for key in [key for key in changed if 'pipeline' in key]:
        old, new = (
            [{**step, 'crop_size': 0, 'ratio_range': 0} for step in each[key]]
            for each in (paper, small)
        )
        assert old == new


@pytest.mark.slow
def test_the_papers_recipe_learns(tmp_path):
    """Crops, SGD, the confidence network and signed gates, from seeds that are given."""
    data = generate(tmp_path / 'data', 'cover', 20, 4)
    (config := tmp_path / 'config.py').write_text(
        f"_base_ = [{PAPER_ON_LITE!r}]\ndataset = dict(_delete_=True, type='TaggedFolder')"
    )
    lengths = dict(unary=25, confidence=40, pairwise=30)
    options = [f'{name}.iterations={count}' for name, count in lengths.items()]
    options += [f'{name}.pipeline.1.crop_size=(64,64)' for name in ('unary', 'pairwise')]
    options += f'seeds_from={data / "masks"}', 'em.steps=1', 'wandb.enabled=False'
    where = '--data-root', data, '--work-dir', (run := tmp_path / 'run')
    words = config, *where, '--cfg-options', *options
    succeed('train-em', *words)
    train, val = (scores(run, split, 'foreground_miou') for split in ('train', 'val'))
    assert train[1, 'mined'] > train[1, 'unary']  # although unknown is a miss
    assert val[1, 'pairwise'] > val[1, 'unary'] > 70  # there no tags help it


@pytest.mark.slow
def test_the_confidence_network_starts_from_the_unary_and_sees_each_image_alone(small, tmp_path):
    still = 'confidence.optim_wrapper.optimizer.lr=1e-30'
    less_frozen = 'confidence.model.backbone.frozen_stages=4'  # it is still the same backbone
    succeed('train-em', PAPER_ON_LITE, '--work-dir', tmp_path, *small, still, less_frozen)
    unary, confidence = (
        torch.load(next(tmp_path.glob(f'stages/step1-{name}-net-*/weights.pth')))['state_dict']
        for name in ('unary', 'confidence')
    )
    assert torch.equal(confidence['backbone.top.weight'], unary['backbone.top.weight'])
    assert not any('running_mean' in name for name in confidence)


@pytest.mark.slow
def test_weights_that_are_missing_or_do_not_fit_stop_the_run(imagenet, small, tmp_path):
    torch.save({**vgg16_caffe(), 'features.31.weight': torch.zeros(4096, 1)}, tmp_path / 'odd.pth')
    for source, message in [
        (tmp_path / 'gone.pth', 'gone.pth'),
        (imagenet / 'resnet101.pth', 'they lack features.0.weight'),
        (tmp_path / 'odd.pth', 'features.31.weight is (4096, 1), not (1024, 512, 3, 3)'),
        ('open-mmlab://no_such_name', 'not a name that mmengine knows'),
        (None, "a name, a file or 'random'"),
    ]:
        words = 'voc_vgg16', '--work-dir', tmp_path / 'run', *small, f'pretrained.vgg16={source}'
        assert message in refuse('train-em', *words)
    assert not (tmp_path / 'run').exists()


def test_the_main_suite_takes_a_root_and_weights_for_each_config(tmp_path):
    options = {'pretrained.vgg16': 'a.pth', 'pretrained.resnet101': 'b.pth'}
    jobs = plan(load_suite('main'), tmp_path, {'voc': 'v', 'coco': 'c'}, options)
    found = [(j.settings.dataset['data_root'], *j.settings.pretrained.values()) for j in jobs]
    assert found[:4] == [('v', 'a.pth'), ('v', 'a.pth'), ('v', 'a.pth', 'b.pth'), ('c', 'a.pth')]
    assert found[4:] == [('v', 'auto'), ('c', 'auto')]


@pytest.mark.parametrize(
    ('suite', 'variant'), [('main', 'voc_vgg16_as_published'), ('paper', 'as_published')]
)
def test_the_paper_as_published_has_none_of_our_additions(suite, variant):
    (options,) = [each.options for each in load_suite(suite).variants if each.name == variant]
    settings = load_settings('voc_vgg16', options)
    pairwise = settings.pairwise.model
    assert not (settings.em.keep_areas or settings.confidence.start_from_unary)
    assert not (settings.unary.model['dice'] or settings.confidence.model['among_tags'])
    assert not any(pairwise[key] for key in ('dice', 'jitter', 'joint_gates', 'predict_passes'))
    assert (pairwise['merge'], pairwise['passes']) == ('max', 1)


def test_named_weights_are_found_in_torchs_cache(imagenet, data, tmp_path, monkeypatch):
    (tmp_path / 'checkpoints').mkdir()
    name = f'vgg-{hashlib.sha256((imagenet / "vgg16.pth").read_bytes()).hexdigest()[:8]}.pth'
    urls = {'vgg16_caffe': f'http://127.0.0.1:0/{name}'}
    monkeypatch.setattr('mmengine.runner.checkpoint.get_external_models', lambda: urls)
    (tmp_path / 'checkpoints' / name).symlink_to(imagenet / 'vgg16.pth')
    monkeypatch.setattr(torch.hub, 'get_dir', lambda: str(tmp_path))
    dataset = dict(_delete_=True, type='GeneratedCreatures', data_root=str(data))
    options = {'schedule_scale': 0.01, 'pretrained.vgg16': 'open-mmlab://vgg16_caffe'}
    context = Context(load_settings('coco_vgg16', {'dataset': dataset}, options))
    loaded = context.networks.build('unary', pretrained=True).backbone.features[31].weight
    assert torch.equal(loaded, vgg16_caffe()['features.31.weight'])
    schedule = scaled_schedule(context, 'confidence')
    assert (schedule['iterations'], schedule['param_scheduler'][0]['step_size']) == (400, 200)


@pytest.mark.slow
def test_any_mmseg_backbone_and_head_can_be_the_unary(small, tmp_path):
    page = (ROOT / 'docs/extending.md').read_text()
    (config := tmp_path / 'psp.py').write_text(
        re.search(r'# pspnet.py\n(.*?)```', page, re.DOTALL)[1]
    )
    # The other networks are those of the test above.
    own = 'pretrained.vgg16=random', f'seeds_from={small[1]}/SegmentationClass', 'workers=0'
    succeed(
        'train-em', config, '--work-dir', tmp_path / 'run', *small, *own, 'refiner.type=NoRefiner'
    )
    names = torch.load(tmp_path / 'run/model.pth', weights_only=True)['state_dict']
    assert any(name.startswith('unary.decode_head.psp_modules') for name in names)


@pytest.mark.parametrize(('epochs', 'iterations'), [(1000, 100), (20, 50), (1, 25)])
def test_few_images_shorten_a_training_to_a_quarter_at_the_most(tiny, epochs, iterations):
    options = {'unary.iterations': 100, 'unary.most_epochs': epochs}  # 40 images, 16 a batch
    context = Context(load_settings(str(tiny), options))
    assert scaled_schedule(context, 'unary')['iterations'] == iterations
