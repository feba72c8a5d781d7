"""Every ResNet that a config dilates, on real weights, against the plain network."""

import pytest
import torch
from mmseg.registry import MODELS
from skimage import data

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.formats.stored.weights import fetch_pretrained
from mmseg_iaffinity.models import VGG16, FeatureEncoder
from mmseg_iaffinity.models.backbones.resnet import HUB_WEIGHTS
from mmseg_iaffinity.models.common.view import to_batch

PHOTO = to_batch([data.chelsea()[::3, ::3][:97, :129]])


def last_level(backbone, training=False, **normalisation):
    network = FeatureEncoder(backbone=dict(backbone, _scope_='mmseg'), **normalisation)
    network.load_pretrained(fetch_pretrained(HUB_WEIGHTS[backbone['depth']]))
    return network.train(training).extract_feat(PHOTO)[-1]


@pytest.mark.parametrize(
    ('config', 'section'),
    [
        ('voc_resnet101', 'unary'),
        ('voc_resnet101', 'confidence'),
        ('voc_resnet50', 'classifier'),
        ('voc_resnet50', 'unary'),
        ('voc_resnet50', 'psa'),
        ('voc_resnet18', 'classifier'),
        ('voc_resnet18', 'unary'),
        ('voc_resnet18', 'psa'),
        ('demo', 'features'),
    ],
)
def test_a_dilated_resnet_gives_the_plain_ones_features(config, section):
    model = getattr(load_settings(config), section).model
    backbone = model['backbone']
    # The hub has neither ResNet-101 nor the deep stem, and neither bears on the dilation.
    stand_in = dict(backbone, type=backbone['type'].removesuffix('V1c'), deep_stem=False)
    stand_in['depth'] = min(backbone['depth'], 50)
    normalisation = {key: model[key] for key in ('mean', 'std') if key in model}
    # A frozen batch norm must give the same in training.
    found = last_level(stand_in, backbone.get('norm_eval', False), **normalisation)
    wanted, step = (
        last_level(dict(type='ResNet', depth=stand_in['depth'])),
        backbone['dilations'][3],
    )
    torch.testing.assert_close(found[:, :, ::step, ::step], wanted, atol=1e-3, rtol=1e-3)
    assert wanted.std() > 0.1


def test_the_dilated_vgg16_gives_the_plain_ones_conv5():
    plain, dilated = (MODELS.build(dict(type=VGG16, fc_dilation=d)).eval() for d in (None, 12))
    plain.init_weights()
    dilated.load_state_dict(plain.state_dict(), strict=False)
    x = torch.randn(1, 3, 49, 65)
    torch.testing.assert_close(dilated(x)[2][:, :, ::2, ::2], plain(x)[2], atol=1e-4, rtol=1e-3)
