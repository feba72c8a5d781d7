"""What goes wrong only on a GPU, shown without one."""

import json
import os
import shutil
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from support import PAPER_ON_LITE, refuse, results, succeed
from torch.utils import backend_registration

from mmseg_iaffinity.datasets.generated import CLASSES, generate
from mmseg_iaffinity.engine.chain import build_chain
from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.context import Context
from mmseg_iaffinity.engine.training import runner
from mmseg_iaffinity.models import FeatureEncoder, Felzenszwalb
from mmseg_iaffinity.ops import cuda


def write_coco(root, data):
    """Three of the creatures' images in COCO's layout, with a box of one class each."""
    (root / 'annotations').mkdir(parents=True)
    for split in 'train', 'val':
        (root / f'{split}2017').mkdir()
        images, shapes = [], []
        for number, path in enumerate(sorted(data.glob(f'JPEGImages/{split}_*'))[:3], 1):
            Image.open(path).resize((45, 45)).save(root / f'{split}2017' / path.name)
            images.append(dict(id=number, file_name=path.name, width=45, height=45))
            box = dict(segmentation=[[5, 5, 30, 5, 30, 30, 5, 30]], area=625, iscrowd=0)
            shapes.append(dict(id=number, image_id=number, category_id=number * 20, **box))
        categories = [dict(id=number, name=f'thing {number}') for number in range(1, 81)]
        content = dict(images=images, annotations=shapes, categories=categories)
        (root / f'annotations/instances_{split}2017.json').write_text(json.dumps(content))
    return root


@pytest.mark.slow
@pytest.mark.skipif(
    not hasattr(backend_registration, '_setup_privateuseone_for_python_backend'),
    reason='this torch cannot register a device from Python',
)
def test_every_stage_runs_on_a_device_that_mixes_with_no_other(tiny, data, small, tmp_path):
    unfused = [
        f'{name}.optim_wrapper.optimizer.fused=False'
        for name in ('classifier', 'unary', 'confidence', 'pairwise', 'psa')
    ]
    generate(few := tmp_path / 'few', {'train': 8, 'val': 2}, 64)  # that device is slow
    light = '--data-root', few, '--schedule-scale', 0.002, '--cfg-options', 'em.steps=1', *unfused
    light += 'unary.batch_size=2', 'classifier.batch_size=2'
    generated = 'dataset.train=train', f'dataset.classes=[{",".join(CLASSES)}]'
    generated += 'view.size=(64,64)', 'wandb.enabled=False'
    shrunk = [word for word in small[2:] if not str(word).startswith('dataset.')]
    coco = '--data-root', write_coco(tmp_path / 'data', data), *shrunk
    runs = {
        'coco': [PAPER_ON_LITE, *coco, 'dataset.type=TaggedCOCO', 'dataset.train=train'],
        'lite': [tiny, *light],
        'psa': [tiny, *light, 'em.method=psa', 'em.steps=2'],
        'objects': ['voc_objects', *light, *generated, 'em.few_images=4'],
    }
    commands = [['train-em', *words, '--work-dir', tmp_path / run] for run, words in runs.items()]
    commands.append(['export-labels', tmp_path / 'coco', '--out', tmp_path / 'labels'])
    for run in 'coco', 'objects':
        photo = data / 'JPEGImages/val_00000.jpg'
        commands.append(['predict', tmp_path / run, photo, '--out', tmp_path / f'masks-{run}'])
    masks = few / 'SegmentationClass', few / 'JPEGImages', '--out', tmp_path / 'refined'
    commands.append(['refine', tmp_path / 'objects', *masks])
    script = Path(__file__).parents[1] / 'pretend_gpu.py'
    words = json.dumps([list(map(str, command)) for command in commands])
    done = subprocess.run([sys.executable, script, words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    assert len(results(tmp_path / 'coco')['classes']) == 81
    for run in runs:
        found = results(tmp_path / run)
        assert found['complete'] and found['provenance']['hardware']['gpus'] == ['pretend']
    assert done.stdout.index('slower torch loop') < done.stdout.index('Scores on')


@pytest.mark.parametrize('config', ['voc_vgg16', 'voc_lite', 'voc_objects'])
@pytest.mark.parametrize('name', ['classifier', 'unary', 'confidence', 'pairwise', 'psa'])
@pytest.mark.parametrize('dtype', [torch.float16, torch.bfloat16], ids=str)
def test_every_loss_survives_mixed_precision(data, config, name, dtype):
    dataset = dict(_delete_=True, type='GeneratedCreatures', data_root=str(data))
    options = {'pretrained.vgg16': 'random'} if config == 'voc_vgg16' else {}
    context = Context(load_settings(config, {'dataset': dataset, **options}))
    torch.manual_seed(0)
    network = context.networks.build(name, pretrained=True).train()
    inputs = torch.randint(256, (2, 3, 32, 32), dtype=torch.uint8)
    if context.settings.features:
        levels = context.networks.build('features', pretrained=True).predict(inputs)
        inputs = [level.float() for level in levels]
    # Each half of a large image is one superpixel, and its sums are beyond float16.
    halves = (torch.arange(500) >= 250).expand(2, 400, 500)
    batch = dict(labels=halves.byte(), regions=halves.short(), scores=torch.randn(2, 4, 8, 8) * 9)
    with torch.autocast('cpu', dtype):
        losses = network(inputs, mode='loss', tags=torch.ones(2, 4, dtype=torch.bool), **batch)
    total = sum(losses.values())
    total.backward()
    gradients = [p.grad for p in network.parameters() if p.grad is not None]
    assert total.isfinite() and all(gradient.isfinite().all() for gradient in gradients)
    assert any(gradient.any() for gradient in gradients)


@pytest.mark.parametrize('backbone', [None, dict(type='BiSeNetV2')])
def test_no_padded_average_gets_channels_last_input(data, backbone):
    dataset = dict(_delete_=True, type='GeneratedCreatures', data_root=str(data))
    options = {'unary.model.backbone': dict(backbone, _delete_=True)} if backbone else {}
    network = Context(load_settings('voc_vgg16', {'dataset': dataset, **options})).networks.build(
        'unary'
    )
    safe = []
    for module in network.modules():
        if isinstance(module, torch.nn.AvgPool2d):
            module.register_forward_hook(
                lambda pool, x, _: safe.append(not np.any(pool.padding) or x[0].is_contiguous())
            )
    network.extract_feat(torch.zeros(2, 64, 64, 3, dtype=torch.uint8).permute(0, 3, 1, 2))
    assert safe and all(safe)


def test_superpixels_get_every_core_beside_a_gpu(tiny, tmp_path, monkeypatch):
    from mmseg_iaffinity.datasets.generated import generate

    generate(tmp_path / 'data', {'train': 32 * 6, 'val': 1}, 32)
    options = {'dataset.data_root': str(tmp_path / 'data'), 'work_dir': str(tmp_path / 'run')}
    context = Context(load_settings(str(tiny), options))
    context.device = torch.device('cuda')
    # As under torchrun, with two ranks on twelve cores.
    monkeypatch.setenv('LOCAL_WORLD_SIZE', '2')
    monkeypatch.setattr('mmseg_iaffinity.runtime.launch.cpu_count', lambda: 12)
    monkeypatch.setattr(torch.cuda, 'current_device', lambda: 0)
    monkeypatch.setattr(torch.cuda, 'set_device', lambda _: None)
    together = threading.Barrier(6, timeout=20)

    def segment(self, image):
        together.wait()
        return np.zeros(image.shape[:2], np.int16)

    monkeypatch.setattr(Felzenszwalb, '__call__', segment)
    (stage,) = [stage for stage in build_chain(context) if stage.name == 'superpixels']
    context.folder.stages.mkdir(parents=True)
    stage.run()
    assert len(list(stage.folder.glob('*.bin'))) == 6


@pytest.mark.slow
def test_cudnn_tunes_for_crops_and_not_for_whole_images(small, tmp_path, monkeypatch):
    seen, shapes, real = {}, set(), runner._StageHook.before_train_iter

    def spy(self, *args, **kwargs):
        seen[self.name] = torch.backends.cudnn.benchmark
        shapes.add((self.name, kwargs['data_batch']['inputs'].shape[2:]))
        real(self, *args, **kwargs)

    monkeypatch.setattr(runner._StageHook, 'before_train_iter', spy)
    succeed('train-em', PAPER_ON_LITE, '--work-dir', tmp_path, *small, 'classifier.epochs=1e5')
    assert {shape for name, shape in shapes if seen[name]} == {(41, 41)}
    assert {name for name, tuned in seen.items() if not tuned} == {'step1-confidence-net'}
    assert len(seen) == 4 and not torch.backends.cudnn.benchmark


def test_an_exact_encoder_turns_tf32_off_on_a_gpu_and_then_on_again(monkeypatch):
    encoder, seen = FeatureEncoder(backbone=dict(type='mmseg.ResNet', depth=18)).eval(), []
    encoder.exact = True
    encoder.backbone.register_forward_hook(lambda *_: seen.append(torch.backends.cudnn.allow_tf32))
    monkeypatch.setattr(torch.Tensor, 'is_cuda', True)
    encoder.predict(torch.zeros(1, 3, 32, 32, dtype=torch.uint8))
    assert seen == [False] and torch.backends.cudnn.allow_tf32 and encoder.arithmetic == 'float32'


def test_batches_are_pinned_for_a_gpu(tiny, tmp_path, monkeypatch):
    def loader(*args, pin_memory=False, **kwargs):
        raise LookupError(pin_memory)

    context = Context(load_settings(str(tiny), {'work_dir': str(tmp_path)}))
    context.device = torch.device('cuda')
    monkeypatch.setattr(torch.utils.data, 'DataLoader', loader)
    batches = type('Batches', (), {'seed': 0})
    with pytest.raises(LookupError, match='True'):
        runner.train(context, 'unary', None, batches, {}, tmp_path, None, None)


@pytest.mark.parametrize(
    ('version', 'remedy'), [('12.6', "CUDA 12's nvcc"), ('13.0', 'FETCH_NVCC')]
)
def test_a_missing_cuda_kernel_names_the_nvcc_that_it_needs(monkeypatch, version, remedy):
    monkeypatch.setattr(cuda, 'library', lambda _: None)
    monkeypatch.setattr(torch.version, 'cuda', version)
    assert remedy in cuda.why_unusable.__wrapped__(torch.device('cuda'))


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Makes torch a CUDA 13 build that fails as it does on a machine with the given card."""

    def install(card, old_driver):
        smi = tmp_path / 'nvidia-smi'
        smi.write_text(f'#!/bin/sh\necho "{card}"\n')
        smi.chmod(0o755)
        monkeypatch.setenv('PATH', f'{tmp_path}{os.pathsep}{os.environ["PATH"]}')
        monkeypatch.delenv('CUDA_VISIBLE_DEVICES', raising=False)
        monkeypatch.setattr(torch.version, 'cuda', '13.0')
        ones = torch.ones

        def is_available():
            if old_driver:
                warnings.warn('The NVIDIA driver on your system is too old.', stacklevel=1)
            return not old_driver

        def fail(*args, **kwargs):
            raise RuntimeError('CUDA error: no kernel image is available for execution')

        monkeypatch.setattr(torch.cuda, 'is_available', is_available)
        monkeypatch.setattr(torch.cuda, 'device_count', lambda: 1)
        for name in 'init', 'get_device_name':
            monkeypatch.setattr(torch.cuda, name, fail)
        monkeypatch.setattr(
            torch, 'ones', lambda *a, **k: (fail if 'cuda' in str(k) else ones)(*a, **k)
        )

    return install


@pytest.mark.parametrize(
    ('card', 'old_driver', 'cause', 'remedy'),
    [
        ('NVIDIA A100, 535.104.05, 8.0', True, 'too old', "Install torch's cu126 build"),
        ('Tesla V100, 580.65.06, 7.0', False, 'no kernel image', "Install torch's cu126 build"),
        ('Tesla T4, 470.57.02', True, 'too old', 'Update the driver to 525'),
        ('Tesla K80, 470.57.02, 3.7', True, 'too old', 'No current build'),
    ],
)
def test_a_gpu_that_torch_cannot_use_is_explained(
    tiny, finished, tmp_path, machine, card, old_driver, cause, remedy
):
    machine(card, old_driver)
    words = 'train-em', tiny, '--work-dir', shutil.copytree(finished, tmp_path / 'run')
    for printed in refuse(*words, '--device', 'cuda'), succeed(*words):
        assert card.partition(',')[0] in printed and cause in printed and remedy in printed
    assert results(tmp_path / 'run')['provenance']['hardware']['gpus'] == []
    assert remedy not in succeed(*words, '--device', 'cpu')


@pytest.mark.parametrize('name', ['gpu', 'cuda:99', 'meta'])
def test_a_device_that_is_not_there_is_refused(tiny, tmp_path, name):
    assert f'device {name}' in refuse('train-em', tiny, '--work-dir', tmp_path, '--device', name)
