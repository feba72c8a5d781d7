"""Each network's maps lie on the image, at any size and on any backbone."""

import numpy as np
import pytest
import torch
from mmseg.registry import MODELS
from torch import nn

from mmseg_iaffinity.datasets import RandomRescale
from mmseg_iaffinity.formats.stored.packed import load_packed, save_packed
from mmseg_iaffinity.models import (
    CAMClassifier,
    CAMSeeds,
    FeatureEncoder,
    RegionConfidenceNetwork,
    UnaryNetwork,
)
from mmseg_iaffinity.models.common.maps import resize_labels, resize_scores

BLURS = {
    'padded': lambda: nn.AvgPool2d(3, 2, 1),
    'unpadded': lambda: nn.AvgPool2d(2),
    'padded after': lambda: nn.Sequential(nn.ZeroPad2d((0, 1, 0, 1)), nn.AvgPool2d(3, 2)),
    'cropping': lambda: nn.AvgPool2d(3, 2),
}
SIZES = (213, 320), (375, 500), (321, 321), (135, 161)


@MODELS.register_module(force=True)
class Blur(nn.Sequential):
    """Averages the image to stride 16. With `looks`, its last filter reads the cell below."""

    def __init__(self, kind, looks=False):
        last = nn.Conv2d(3, 3, 3, padding=1, bias=False)
        last.weight.data.zero_()[:, :, 1 + looks, 1] = 1 / 3
        super().__init__(*(BLURS[kind]() for _ in range(4)), last)


def build(kind, network, *args, looks=False, **kwargs):
    backbone = dict(type='mmseg.Blur', kind=kind, looks=looks)
    built = network(*args, backbone=backbone, mean=(0, 0, 0), std=(255, 255, 255), **kwargs).eval()
    built.align(4)
    return built.requires_grad_(False)


def spot(size):
    """An image with a soft spot away from its middle, and that spot's centre."""
    centre = torch.tensor([0.6 * size[0], 0.4 * size[1]])
    y, x = (torch.arange(side) + 0.5 - at for side, at in zip(size, centre))
    image = 255 * torch.exp(-(y[:, None] ** 2 + x**2) / (2 * 11**2))
    return image.round().byte().expand(1, 3, -1, -1), centre


def error(maps, size, centre):
    """How many pixels the centre of `maps` (h, w) is from `centre`, if its cells tile `size`."""
    places = [(torch.arange(n) + 0.5) * side / n for n, side in zip(maps.shape, size)]
    found = torch.stack([maps.sum(1) @ places[0], maps.sum(0) @ places[1]]) / maps.sum()
    return float((found - centre).abs().max())


def classifier(kind, **kwargs):
    network = build(kind, CAMClassifier, 2, 3, **kwargs)
    network.fc.weight.fill_(1)
    return network


@pytest.mark.parametrize('size', SIZES)
@pytest.mark.parametrize('kind', BLURS)
def test_cams_scores_and_cached_levels_lie_on_the_image(kind, size):
    image, centre = spot(size)
    head = dict(type='mmseg.FCNHead', in_channels=3, channels=3, num_convs=0, concat_input=False)
    unary = build(kind, UnaryNetwork, 2, head)
    unary.decode_head.conv_seg.weight.fill_(1)
    unary.decode_head.conv_seg.bias.zero_()
    cached = build(kind, FeatureEncoder).predict(image)[1].float()
    for maps in classifier(kind).predict(image), unary.predict(image):
        assert error(maps[0, 0], size, centre) < 1
    assert error(cached[0, 0], size, centre) < 1.5  # it is sampled at stride 16


def test_without_it_they_do_not():
    network, (image, centre) = classifier('padded'), spot((320, 320))
    network.geometry = None
    assert error(network.predict(image)[0, 0], (320, 320), centre) == pytest.approx(7.5, abs=0.2)


def test_it_follows_filters_that_have_learned_to_look_aside():
    image, centre = spot(SIZES[0])
    assert error(classifier('padded', looks=True).predict(image)[0, 0], SIZES[0], centre) < 0.75


@pytest.mark.parametrize('flip', [False, True])
def test_the_seeds_scales_and_flips_agree(flip):
    size, (image, centre) = SIZES[1], spot(SIZES[1])

    def view(_, scale, flipped):
        scaled = resize_scores(image.float(), [round(side * scale) for side in size]).byte()
        return scaled.flip(3) if flipped else scaled

    rule = CAMSeeds(0.5, 0.5, scales=[0.5, 1.5], flip=flip)
    total = rule.sum_views(classifier('padded').predict, view, None, (94, 125))
    assert error(total[0, 0], size, centre) < 0.75


def test_a_superpixel_pools_the_features_under_it():
    size, (image, centre) = SIZES[0], spot(SIZES[0])
    rows = torch.arange(size[0])[None, :, None].expand(1, *size)
    ((means, _),) = build('padded', RegionConfidenceNetwork, 2, 3)._pool(image, rows)
    assert abs(means[:, 0] @ (torch.arange(size[0]) + 0.5) / means[:, 0].sum() - centre[0]) < 0.75


def test_the_weights_carry_the_geometry_also_when_packed(tmp_path):
    network, image = classifier('padded'), spot(SIZES[0])[0]
    save_packed(tmp_path / 'model', {}, network.state_dict())
    later = CAMClassifier(2, 3, backbone=dict(type='mmseg.Blur', kind='padded'))
    later.load_state_dict(load_packed(tmp_path / 'model')['state_dict'])
    assert later.geometry == network.geometry and later.predict(image).shape[2:] == (54, 80)


def test_labels_for_a_loss_are_taken_from_either_side_of_a_centre_in_turn():
    assert resize_labels(torch.arange(16)[None], (1, 4), even=True).tolist() == [[2, 5, 10, 13]]


@pytest.mark.parametrize('ratio', [0.63, 1.37])
def test_rescaling_moves_labels_as_it_moves_the_image(ratio):
    ramp = np.arange(200, dtype=np.uint8)[:, None].repeat(30, 1)
    sample = dict(img=np.dstack([ramp] * 3), gt_seg_map=ramp, seg_fields=['gt_seg_map'])
    found = RandomRescale((ratio, ratio), centred=True)(sample)
    assert abs(found['gt_seg_map'].mean() - 99.5) < 0.1
