"""Backbones describe their levels, and a recipe fits any of them."""

import pytest
import torch
from mmseg.registry import MODELS
from support import refuse, results, succeed

from mmseg_iaffinity.models import load_model
from mmseg_iaffinity.models.common.levels import Level, Levels, describe_levels


@pytest.mark.parametrize(
    ('strides', 'expected'),
    [
        ([4, 8, 16, 32], [[0, 1], [2], [3, 4]]),
        ([2, 4, 8, 16, 32], [[0, 2], [3], [4, 5]]),
        ([4, 8, 16], [[0, 1], [2], [3]]),
        ([4, 8, 8, 8], [[0, 1], [2], [3, 4]]),
        ([14, 14, 14, 14], [[0, 1], [2], [3, 4]]),
        ([16], [[0, 1], [1], [1]]),
    ],
)
def test_a_stride_gets_the_nearest_level_or_the_one_of_its_depth(strides, expected):
    levels = Levels([Level(4, 3), *(Level(stride, 8) for stride in strides)], cached=True)
    assert levels.indices([['image', 4], [8], [16, 32]]) == expected


@pytest.mark.parametrize(
    'config',
    [
        dict(type='VGG16'),
        dict(type='VGG16', fc_dilation=None),
        dict(type='EfficientNetLite', arch='lite2', top=True),
        dict(type='EfficientNetLite', num_stages=5),
    ],
)
def test_what_a_backbone_says_of_itself_is_what_is_measured(config):
    backbone = MODELS.build({**config, '_scope_': 'mmseg'})
    said = describe_levels(backbone)
    del backbone.feature_info
    assert said == describe_levels(backbone)


def lite_recipe(data, run, *backbone):
    options = 'dataset.type=GeneratedCreatures', 'view.size=(64,64)', 'em.steps=1'
    where = '--data-root', data, '--work-dir', run, '--schedule-scale', 0.004
    line = [f'features.model.backbone.{setting}' for setting in backbone]
    return 'train-em', 'folder_lite', *where, '--cfg-options', *options, *line


@pytest.mark.parametrize(
    ('backbone', 'channels'),
    [
        ('arch=lite2', [120, 352]),
        ('type=ResNetV1c depth=18', [256, 512]),
        ('type=VisionTransformer embed_dims=24 num_layers=2', [24]),
        ('type=TimmModel name=vit_small_patch14_dinov2', [384, 384]),
        ('type=TimmModel name=resnet18', [256, 512]),
        ('type=TimmModel name=convnext_atto', [160, 320]),
    ],
)
@pytest.mark.slow
def test_the_backbone_is_one_line(data, tmp_path, backbone, channels):
    if 'Timm' in backbone:
        pytest.importorskip('timm')
    words = lite_recipe(data, tmp_path, *backbone.split())
    succeed(*words, 'features.weights=random', 'wandb.enabled=False')
    head = results(tmp_path)['provenance']['config']['unary']['model']['decode_head']
    assert head['in_channels'] == channels
    assert load_model(tmp_path).segment(data / 'JPEGImages/val_00000.jpg').shape == (64, 64)


def test_weights_follow_the_backbone_or_are_asked_for(data, tmp_path, monkeypatch):
    monkeypatch.setattr('huggingface_hub.constants.HF_HUB_OFFLINE', True)
    monkeypatch.setattr('huggingface_hub.constants.HF_HUB_CACHE', str(tmp_path / 'hub'))
    assert 'hf://timm/tf_efficientnet_lite2.in1k' in refuse(
        *lite_recipe(data, tmp_path / 'run', 'arch=lite2')
    )
    monkeypatch.undo()
    words = lite_recipe(data, tmp_path / 'run', 'type=VisionTransformer', 'num_layers=1')
    assert 'features.weights=FILE' in refuse(*words)
    assert 'unary.model' in refuse(
        *lite_recipe(data, tmp_path), 'unary.model.decode_head.strides=[x]'
    )


def test_timms_own_files_load(tmp_path):
    timm = pytest.importorskip('timm')
    import safetensors.torch

    from mmseg_iaffinity.formats.stored.weights import fetch_pretrained
    from mmseg_iaffinity.models import FeatureEncoder

    theirs, x = timm.create_model('vit_tiny_patch16_224').eval(), torch.randn(1, 3, 224, 224)
    safetensors.torch.save_file(theirs.state_dict(), tmp_path / 'model.safetensors')
    ours = FeatureEncoder(backbone=dict(type='mmseg.TimmModel', name='vit_tiny_patch16_224')).eval()
    ours.load_pretrained(fetch_pretrained(str(tmp_path / 'model.safetensors')))
    expected = theirs.forward_features(x)[:, 1:].mT.unflatten(2, (14, 14))
    torch.testing.assert_close(ours.backbone(x)[-1], expected)
    with pytest.raises(ValueError, match='has no model'):
        FeatureEncoder(backbone=dict(type='mmseg.TimmModel', name='hf-hub:someone/something'))
