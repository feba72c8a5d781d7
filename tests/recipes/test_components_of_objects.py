"""Region voting, jitter, sampled cells and the view of untagged images."""

import numpy as np
import pytest
import torch
from mmengine.registry import init_default_scope
from torch.testing import assert_close

from mmseg_iaffinity.models import LightGuidance, PairwiseNetwork, RegionVoting, UnaryNetwork
from mmseg_iaffinity.models.common.maps import shift
from mmseg_iaffinity.models.common.view import View


def voted(rule, chances, regions, fine=None):
    """Class 2 is tagged and has `chances`; class 1 is not tagged, and far stronger."""
    chances, regions = torch.tensor([chances]), torch.tensor([regions])
    logits = torch.stack([(1 - chances).log(), torch.full_like(chances, 50), chances.log()])
    votes = rule.count(logits, torch.tensor([True, False, True]), regions)
    return rule(votes, np.array([fine]) if fine else regions.numpy())[0].tolist()


def test_a_superpixel_takes_the_mean_of_its_pixels():
    chances, regions = [0.9, 0.4, 0.7, 0.3, 0.5, 0.1], [0, 0, 1, 1, 2, 2]
    assert voted(RegionVoting(0.6, 0.35, lift=0), chances, regions) == [2, 2, 255, 255, 0, 0]


def test_a_faint_tagged_class_is_lifted():
    chances = [0.25, 0.2, 0.1]  # over the root of their peak: 0.5, 0.4 and 0.2
    assert voted(RegionVoting(0.45, 0.35, lift=0), chances, [0, 1, 2]) == [0, 0, 0]
    assert voted(RegionVoting(0.45, 0.35, lift=0.5), chances, [0, 1, 2]) == [2, 255, 0]


def test_votes_walk_to_superpixels_that_look_alike_by_their_area():
    logits = torch.tensor([[[-20.0, -20, -20, 20, 20]], [[20, 20, 20, -20, -20]]])
    looks = torch.tensor([[[1.0, 1, 1, 1, -1]]])
    regions, tags = torch.tensor([[0, 0, 0, 1, 3]]), torch.tensor([True, True])
    votes = RegionVoting(lift=0, rounds=2, reach=1e3).count(logits, tags, regions, looks)
    assert_close(votes[:, 1], torch.tensor([0.75, 0.75, 0, 0]))
    near = RegionVoting(lift=0, rounds=2, reach=0.01).count(logits, tags, regions, looks)
    assert_close(near[:, 1], torch.tensor([1.0, 0, 0, 0]))


def test_a_superpixel_too_thin_to_vote_is_unknown():
    assert voted(RegionVoting(), [0.99, 0.01], [0, 2], fine=[0, 1, 2, 3]) == [2, 255, 0, 255]


def test_an_image_without_tags_votes_for_the_background():
    rule, regions = RegionVoting(), torch.tensor([[0, 1]])
    votes = rule.count(torch.tensor([[[0.0]], [[9.0]]]), torch.tensor([True, False]), regions)
    assert rule(votes, regions.numpy()).tolist() == [[0, 0]]


@pytest.mark.parametrize('wrong', [dict(threshold=1), dict(background=0.7), dict(lift=2)])
def test_voting_refuses_settings_out_of_range(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        RegionVoting(**wrong)


def test_each_image_is_shifted_by_its_own_offset():
    scores = torch.arange(6.0).view(1, 1, 2, 3).repeat(2, 1, 1, 1)
    moved = shift(scores, torch.tensor([[0.2, 0.9], [-7, -1]]))
    assert moved[:, 0].tolist() == [[[0, 0, 1], [3, 3, 4]], [[4, 5, 5], [4, 5, 5]]]


def test_jitter_changes_training_and_not_prediction():
    torch.manual_seed(0)
    guidance = dict(type='mmseg.LightGuidance', in_index=[[0]], in_channels=[2])
    network = PairwiseNetwork(3, guidance, shared_gates=True, propagate='logits').eval()
    inputs, scores = [torch.randn(4, 2, 12, 12)], 5 * torch.randn(4, 3, 12, 12)
    batch = inputs, scores, scores.argmax(1), torch.zeros(4, 12, 12, dtype=torch.int16)
    still = network.loss(*batch)['loss_affinity'], network.predict(inputs, scores)
    network.jitter = 0.3
    assert network.loss(*batch)['loss_affinity'] > 1.2 * still[0]
    assert torch.equal(network.predict(inputs, scores), still[1])


@pytest.mark.parametrize('kernel_size', [1, 3])
def test_the_loss_on_sampled_cells_estimates_the_whole_loss(kernel_size):
    init_default_scope('mmseg')
    torch.manual_seed(0)
    head = dict(type='LightHead', in_index=[0], in_channels=[4], channels=8)
    network = UnaryNetwork(3, {**head, 'kernel_size': kernel_size}).eval()
    torch.nn.init.normal_(network.decode_head.conv_seg.weight, std=30)
    inputs = [torch.randn(2, 4, 3, 5)]
    # The least loss that there is, so a label from any other cell would show.
    labels = network.predict(inputs).argmax(1).repeat_interleave(2, 1).repeat_interleave(2, 2)
    labels[0, :2] = 255
    whole = network.loss(inputs, labels)['loss_ce']
    assert network.loss(inputs, labels.flip(2))['loss_ce'] > 2 * whole
    network.cells = 20_000
    assert_close(network.loss(inputs, labels)['loss_ce'], whole, rtol=0.05, atol=0)


@pytest.mark.parametrize(
    ('shape', 'size'),
    [
        ((375, 500), (304, 400)),
        ((5000, 3750), (400, 304)),
        ((1, 1), (352, 352)),
        ((1, 9999), (176, 704)),
    ],
)
def test_untagged_images_keep_their_shape_at_a_bounded_area(shape, size):
    view = View((320, 320), test_scale=1.1)
    assert view.size_of(shape, test=True) == size
    assert view.size_of(shape) == View((320, 320)).size_of(shape, test=True) == (320, 320)


@pytest.mark.parametrize('wrong', [dict(test_scale=1), dict(size=(64, 64), test_scale=0)])
def test_a_test_scale_needs_a_size(wrong):
    with pytest.raises(ValueError, match='test_scale'):
        View(**wrong)


@pytest.mark.parametrize('activation, learns', [('relu', False), ('abs', True)])
def test_guidance_that_has_sunk_below_zero_still_learns_with_abs(activation, learns):
    torch.manual_seed(0)
    guidance = LightGuidance([[0]], [2], activation=activation)
    torch.nn.init.constant_(guidance.conv.bias, -100)
    guidance([torch.randn(2, 2, 5, 5)]).sum().backward()
    assert bool(guidance.conv.weight.grad.any()) == learns
