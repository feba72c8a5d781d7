import math

import pytest
import torch
from mmengine.registry import init_default_scope
from torch.testing import assert_close

from mmseg_iaffinity.models import WalkingUnary
from mmseg_iaffinity.models.segmentor import score_images

HEAD = dict(type='LightHead', in_index=[0, 1], in_channels=[2, 3], channels=8, num_convs=1)


@pytest.fixture
def network():
    init_default_scope('mmseg')
    torch.manual_seed(0)
    network = WalkingUnary(num_classes=3, decode_head=HEAD).eval()
    torch.nn.init.normal_(network.decode_head.conv_seg.weight)
    return network


def levels():
    """Two images, whose left two columns look alike in the first level, and unlike the rest."""
    looks = torch.eye(2)[:, [0, 0, 1, 1, 1]][None, :, None].expand(2, 2, 4, 5)
    return [looks, torch.randn(2, 3, 4, 5)]


def test_cells_that_look_alike_get_their_mean_probabilities(network):
    plain = network.predict(inputs := levels()).softmax(1)
    walked = network.predict_untagged(inputs).exp()
    for columns in slice(0, 2), slice(2, 5):
        part = plain[..., columns]
        assert_close(walked[..., columns], part.mean((2, 3), keepdim=True).expand_as(part))
    network.rounds, network.boldness = 0, math.log(2)
    plain[:, 0] /= 2
    assert_close(network.predict_untagged(inputs).exp(), plain / plain.sum(1, keepdim=True))


def test_labels_for_training_do_not_walk(network):
    inputs, tags = levels(), torch.ones(2, 3, dtype=torch.bool)
    parts = dict(unary=network, pairwise=None, classifier=None)
    tagged, untagged = (score_images(inputs, (4, 5), each, **parts)[0] for each in (tags, None))
    assert_close(tagged, network.predict(inputs))
    assert_close(untagged, network.predict_untagged(inputs))


def test_another_head_is_refused_with_the_remedy(network):
    head = dict(type='DeepLabV2Head', in_channels=2, in_index=0)
    with pytest.raises(ValueError, match='type=UnaryNetwork'):
        WalkingUnary(num_classes=3, decode_head=head)
