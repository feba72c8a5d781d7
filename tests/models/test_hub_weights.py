"""Weights from the hub and from folders, and every way in which wrong ones could pass."""

import json
import os
import shutil
import subprocess

import pytest
import safetensors.torch
import torch
from mmseg.models import ResNet
from support import PROGRAM, refuse, succeed, vgg16_caffe

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.networks import Networks
from mmseg_iaffinity.errors import UserError, say_once
from mmseg_iaffinity.formats import hub
from mmseg_iaffinity.formats.stored.weights import fetch_pretrained
from mmseg_iaffinity.models import DINOv2, EfficientNetLite, FeatureEncoder
from mmseg_iaffinity.models.backbones.resnet import HUB_WEIGHTS

DINO = DINOv2.pretraining({})['weights']


def encoder(weights=None, **backbone):
    network = FeatureEncoder(backbone=dict(backbone, _scope_='mmseg'))
    network.eval()
    if weights is not None:
        network.load_pretrained(weights)
    return network


def networks(config, **options):
    options = {key.replace('__', '.'): value for key, value in options.items()}
    return Networks(load_settings(config, options), 4, torch.device('cpu'))


def waves(height, width):
    return (torch.arange(3 * height * width) * 0.37).sin().view(1, 3, height, width)


@pytest.fixture
def folder(tmp_path):
    """ResNet-18, as `hf download --local-dir` leaves it."""
    return shutil.copytree(hub.locate(HUB_WEIGHTS[18]).parent, tmp_path / 'resnet')


def test_dinov2_gives_the_values_of_transformers():
    attention, *_, last = encoder(fetch_pretrained(DINO), type='DINOv2', attention=True).backbone(
        waves(56, 84)
    )
    tokens = last[0].flatten(1).T[[0, 7, 23], [0, 100, 383]]
    assert tokens.tolist() == pytest.approx([-0.4496, 1.6504, -2.2024], abs=1e-3)
    assert attention.flatten()[[0, 7, 23]].tolist() == pytest.approx(
        [1.3430, 0.8337, 1.4917], abs=1e-3
    )


@pytest.mark.parametrize(('arch', 'millions'), [('small', 22.1), ('base', 86.6), ('large', 304.4)])
def test_dinov2_has_the_published_sizes(arch, millions):
    with torch.device('meta'):
        count = sum(p.numel() for p in DINOv2(arch).parameters())
    assert count / 1e6 == pytest.approx(millions, abs=0.1)


def test_dinov2_may_stop_early_but_refuses_another_models_file():
    weights = fetch_pretrained(DINO)
    whole, early = (encoder(weights, type='DINOv2', out_indices=i) for i in ([2, 11], [2]))
    assert torch.equal(whole.backbone(waves(30, 45))[0], early.backbone(waves(30, 45))[0])
    with pytest.raises(ValueError, match='too many, such as embeddings.register_tokens'):
        encoder(weights | {'embeddings.register_tokens': torch.zeros(1, 4, 384)}, type='DINOv2')
    with pytest.raises(ValueError, match=r'is \(1, 1, 384\), not \(1, 1, 768\)'):
        encoder(weights, type='DINOv2', arch='base', out_indices=[0])


def test_a_deeper_network_does_not_load_into_a_shallower_one(capsys):
    narrow = dict(stem_channels=4, base_channels=4)
    for given, own in (101, 50), (34, 18):
        with pytest.raises(ValueError, match='larger or another network'):
            encoder(ResNet(given, **narrow).state_dict(), type='ResNet', depth=own, **narrow)
    say_once.cache_clear()
    cut = dict(num_stages=3, strides=(1, 2, 2), dilations=(1, 1, 1), out_indices=(2,))
    encoder(ResNet(18, **narrow).state_dict(), type='ResNet', depth=18, **narrow, **cut)
    assert 'no use for these parts of its weights: layer4' in capsys.readouterr().out
    deeper = fetch_pretrained(EfficientNetLite.pretraining({})['weights'])
    with pytest.raises(ValueError, match='larger or another network'):
        encoder(deeper, type='EfficientNetLite', arch='lite0', num_stages=2)


def test_the_resnet_of_transformers_loads():
    weights = fetch_pretrained('hf://microsoft/resnet-50')
    block = encoder(weights, type='ResNet', depth=50).backbone.layer2[0]
    theirs = 'resnet.encoder.stages.1.layers.0.'
    assert torch.equal(block.conv2.weight, weights[f'{theirs}layer.1.convolution.weight'])
    assert torch.equal(block.downsample[1].bias, weights[f'{theirs}shortcut.normalization.bias'])


def test_a_folder_or_a_file_stands_for_the_hubs_name(folder):
    places = HUB_WEIGHTS[18], str(folder), str(folder / 'model.safetensors')
    first, *others = (
        networks('demo', pretrained__resnet=p).settings_of('features') for p in places
    )
    assert others == [first, first]
    weights = fetch_pretrained(str(folder))
    weights['conv1.weight'] += 1
    safetensors.torch.save_file(weights, folder / 'changed')
    (folder / 'changed').replace(folder / 'model.safetensors')
    assert networks('demo', pretrained__resnet=str(folder)).settings_of('features') != first


@pytest.mark.parametrize(
    ('name', 'card'),
    [
        ('config.json', {'pretrained_cfg': {'mean': [0.5] * 3, 'std': [0.2] * 3}}),
        ('preprocessor_config.json', {'image_mean': [0.5] * 3, 'image_std': [0.2] * 3}),
    ],
)
def test_the_normalisation_is_the_weights_own(folder, capsys, name, card):
    (folder / 'config.json').write_text('{}')
    (folder / name).write_text(json.dumps(card), 'utf-8-sig')
    built = networks('demo', pretrained__resnet=str(folder)).build('features', pretrained=True)
    assert (built.mean.unique().tolist(), built.std.unique().tolist()) == ([127.5], [51])
    chosen = networks('demo', pretrained__resnet=str(folder), features__model__std=[9, 9, 9])
    assert chosen.build('features').std.eq(9).all() and 'expects' in capsys.readouterr().out
    (folder / name).write_text(json.dumps(card).replace('0.2', '51'))
    with pytest.raises(UserError, match=f'{name} must give three numbers'):
        networks('demo', pretrained__resnet=str(folder)).build('features')


def test_caffes_vgg16_is_not_given_divided_pixels():
    assert encoder(vgg16_caffe(), type='VGG16', fc_dilation=None).std.eq(1).all()


@pytest.mark.slow
def test_with_no_network_the_message_says_how_to_bring_the_weights(data, folder, tmp_path):
    words = 'train-em', 'demo', '--data-root', data, '--work-dir', tmp_path / 'run', '--dry-run'
    offline = {**os.environ, 'HF_HUB_OFFLINE': '1', 'HF_HUB_CACHE': str(tmp_path / 'empty')}
    done = subprocess.run([*PROGRAM, *map(str, words)], env=offline, capture_output=True, text=True)
    assert done.returncode == 2 and 'Traceback' not in done.stderr
    assert 'hf download timm/resnet18.a1_in1k --revision 491b' in done.stderr
    assert 'pretrained.resnet=PATH' in done.stderr
    succeed(*words, '--cfg-options', f'pretrained.resnet={folder}')
    assert 'hf://OWNER/NAME' in refuse(*words, '--cfg-options', 'pretrained.resnet=hf://resnet18')
    assert 'has neither' in refuse(*words, '--cfg-options', f'pretrained.resnet={data}')
