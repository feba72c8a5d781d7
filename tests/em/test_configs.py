"""The shipped configs: the demo's score, and the paper's at a tiny scale."""

import pytest
import torch
from mmseg.models import ResNetV1c
from support import refuse, results, scores, succeed

from mmseg_iaffinity.em.config import load_settings
from mmseg_iaffinity.em.context import Context
from mmseg_iaffinity.em.stages.training import scaled_schedule
from mmseg_iaffinity.em.suite import load_suite
from mmseg_iaffinity.em.sweep import plan


def test_the_demo_improves_poor_seeds(tmp_path):
    printed = succeed('train-em', 'demo', '--work-dir', tmp_path)
    val, train = scores(tmp_path), scores(tmp_path, 'train')
    assert train[0, 'seeds'] < 65
    assert val[3, 'pairwise'] > max(val[1, 'unary'] + 2, 75)
    assert printed.endswith(f'Picture: {tmp_path / "overview.png"}\n')


def vgg16_caffe():
    """Random tensors under the names and shapes of `open-mmlab://vgg16_caffe`."""
    torch.manual_seed(0)
    numbers = 0, 2, 5, 7, 10, 12, 14, 17, 19, 21, 24, 26, 28, 31, 33
    widths = 3, 64, 64, 128, 128, *[256] * 3, *[512] * 6, 1024, 1024
    state = {}
    for number, narrow, wide in zip(numbers, widths, widths[1:]):
        kernel = 1 if number == 33 else 3
        scale = (2 / narrow) ** 0.5 / kernel / (60 if number == 0 else 1)
        state[f'features.{number}.weight'] = torch.randn(wide, narrow, kernel, kernel) * scale
        state[f'features.{number}.bias'] = torch.zeros(wide)
    return state


@pytest.fixture(scope='module')
def imagenet(tmp_path_factory):
    folder, resnet = tmp_path_factory.mktemp('weights'), ResNetV1c(depth=101)
    resnet.init_weights()
    torch.save(vgg16_caffe(), folder / 'vgg16.pth')
    torch.save({'state_dict': resnet.state_dict()}, folder / 'resnet101.pth')
    return folder


@pytest.fixture(scope='module')
def small(tmp_path_factory):
    """Options that shrink a paper config's data, crops and views, and leave its networks."""
    from mmseg_iaffinity.datasets.generated import CLASSES, generate

    root = tmp_path_factory.mktemp('few') / 'data'
    generate(root, {'train': 3, 'val': 1}, 45)
    crops = [
        f'{name}.pipeline.1.crop_size=(41,41)'
        for name in ('classifier', 'unary', 'pairwise', 'psa')
    ]
    batches = [f'{name}.batch_size=2' for name in ('classifier', 'unary', 'pairwise', 'psa')]
    data = 'dataset.train=train', f'dataset.classes=[{",".join(CLASSES)}]'
    return (
        '--data-root',
        root,
        '--schedule-scale',
        5e-5,
        '--cfg-options',
        *data,
        *crops,
        *batches,
        'seeds.scales=[0.7,1]',
        'em.steps=1',
        'wandb.enabled=False',
    )


@pytest.mark.parametrize(
    ('config', 'options'),
    [
        ('voc_vgg16', ['workers=1']),
        ('voc_resnet101', ['workers=0']),
        ('voc_vgg16', ['em.method=psa', 'workers=0']),
    ],
)
def test_paper_configs_complete_a_step(imagenet, small, tmp_path, config, options):
    files = [
        f'pretrained.{name}={imagenet / name}.pth' for name in load_settings(config).pretrained
    ]
    printed = succeed('train-em', config, '--work-dir', tmp_path, *small, *files, *options)
    assert results(tmp_path)['complete'] and (1, 'pairwise') in scores(tmp_path, 'train')
    assert torch.cuda.is_available() or 'configs/voc_lite.py is the same loop' in printed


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
    assert found == [('v', 'a.pth'), ('v', 'a.pth', 'b.pth'), ('c', 'a.pth')]


def test_named_weights_are_found_in_torchs_cache(imagenet, data, tmp_path, monkeypatch):
    from mmengine.runner.checkpoint import get_external_models

    (tmp_path / 'checkpoints').mkdir()
    name = get_external_models()['vgg16_caffe'].rpartition('/')[2]
    (tmp_path / 'checkpoints' / name).symlink_to(imagenet / 'vgg16.pth')
    monkeypatch.setattr(torch.hub, 'get_dir', lambda: str(tmp_path))
    dataset = dict(_delete_=True, type='GeneratedCreatures', data_root=str(data))
    context = Context(load_settings('coco_vgg16', {'dataset': dataset, 'schedule_scale': 0.01}))
    loaded = context.build_network('unary', pretrained=True).backbone.features[31].weight
    assert torch.equal(loaded, vgg16_caffe()['features.31.weight'])
    schedule = scaled_schedule(context, 'confidence')
    assert (schedule['iterations'], schedule['param_scheduler'][0]['step_size']) == (400, 200)


def test_any_mmseg_backbone_and_head_can_be_the_unary(small, tmp_path, imagenet):
    sources = (
        f'pretrained.vgg16={imagenet / "vgg16.pth"}',
        'pretrained.resnet18=random',
        'workers=0',
    )
    succeed('train-em', 'voc_pspnet', '--work-dir', tmp_path, *small, *sources)
    names = torch.load(tmp_path / 'model.pth', weights_only=True)['state_dict']
    assert any(name.startswith('unary.decode_head.psp_modules') for name in names)
