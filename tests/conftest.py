import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

# Before anything imports wandb: no account, no network, and nothing left in the user's folders.
_HOME = tempfile.mkdtemp(prefix='iaffinity-tests-')
for _name in [name for name in os.environ if name.startswith('WANDB_')]:
    del os.environ[_name]
# The hub's models stay in the user's own cache, so that they are downloaded once.
_CACHE = os.environ.get('XDG_CACHE_HOME') or Path.home() / '.cache'
os.environ.setdefault('HF_HOME', f'{_CACHE}/huggingface')
os.environ.update(
    HF_HUB_DISABLE_TELEMETRY='1',
    WANDB_ERROR_REPORTING='false',
    NETRC=f'{_HOME}/netrc',
    **{f'WANDB_{name}_DIR': f'{_HOME}/wandb' for name in ('CONFIG', 'CACHE', 'DATA')},
)


def pytest_unconfigure():
    shutil.rmtree(_HOME, ignore_errors=True)


@pytest.fixture(scope='session', autouse=True)
def cache_home(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv('XDG_CACHE_HOME', str(tmp_path_factory.mktemp('cache')))
        yield


@pytest.fixture(scope='session')
def real_data():
    """A folder with VOCdevkit, coco, transcam_masks and irn_lists; see docs/development.md."""
    if not os.environ.get('IAFFINITY_TEST_DATA'):
        pytest.skip('IAFFINITY_TEST_DATA is not set')
    return Path(os.environ['IAFFINITY_TEST_DATA'])


@pytest.fixture(scope='session')
def data(tmp_path_factory):
    """The demo's creatures: few and small, but more than one shard."""
    from mmseg_iaffinity.datasets.generated import generate

    root = tmp_path_factory.mktemp('data') / 'creatures'
    generate(root, {'train': 40, 'val': 8}, 64)
    return root


@pytest.fixture(scope='session')
def tiny(tmp_path_factory, data):
    """A config that runs in a few seconds."""
    from mmseg_iaffinity.resources import CONFIGS

    path = tmp_path_factory.mktemp('config') / 'tiny.py'
    path.write_text(
        f'_base_ = [{str(CONFIGS / "demo.py")!r}]\n'
        f'dataset = dict(data_root={str(data)!r})\n'
        'view = dict(size=(64, 64))\n'
        'em = dict(steps=2)\n'
        'classifier = dict(iterations=20)\n'
        'seeds = dict(foreground=0.45, background=0.35)\n'
        'unary = dict(iterations=40)\n'
        'confidence = dict(iterations=12)\n'
        'pairwise = dict(iterations=8)\n'
        'psa = dict(iterations=4)\n'
        'mining = dict(threshold=0.5)\n'
        'wandb = dict(enabled=False)\n'
    )
    return path


@pytest.fixture(scope='session')
def finished(tmp_path_factory, tiny):
    """A run of `tiny`. Tests that change it work on a copy."""
    from support import succeed

    run = tmp_path_factory.mktemp('finished') / 'run'
    succeed('train-em', tiny, '--work-dir', run)
    return run


@pytest.fixture(scope='session')
def imagenet(tmp_path_factory):
    import torch
    from mmseg.models import ResNetV1c
    from support import vgg16_caffe

    folder, resnet = tmp_path_factory.mktemp('weights'), ResNetV1c(depth=101)
    resnet.init_weights()
    torch.save(vgg16_caffe(), folder / 'vgg16.pth')
    torch.save({'state_dict': resnet.state_dict()}, folder / 'resnet101.pth')
    return folder


@pytest.fixture(scope='session')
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


@pytest.fixture
def examples(tmp_path, monkeypatch):
    """A folder with the files of docs/extending.md."""
    from plugins import forget

    from mmseg_iaffinity.resources import ROOT

    monkeypatch.setattr(sys, 'dont_write_bytecode', True)  # edits come within a second
    monkeypatch.setattr(sys, 'path', list(sys.path))
    (folder := tmp_path / 'mine').mkdir()
    page = (ROOT / 'docs/extending.md').read_text()
    blocks = re.findall(r'```python\n# (\w+\.py)\n(.*?)```', page, re.DOTALL)
    assert len(blocks) == page.count('```python')
    for name, code in blocks:
        (folder / name).write_text(code)
    yield folder
    forget(folder)
