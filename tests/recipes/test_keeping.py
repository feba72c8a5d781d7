"""What keeps small objects and rare sets of tags from being outvoted."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch

from mmseg_iaffinity.engine.training.batches import balanced_shares
from mmseg_iaffinity.engine.training.labels import MixedLabels, with_small_objects
from mmseg_iaffinity.models import WalkingUnary
from mmseg_iaffinity.models.common.view import View
from mmseg_iaffinity.recipes.cover.rules import disputed
from mmseg_iaffinity.recipes.objects.probe_seeds import without_spikes
from mmseg_iaffinity.recipes.objects.walking_unary import object_shares


def unary(**settings):
    torch.manual_seed(0)
    head = dict(type='LightHead', in_index=[0], in_channels=[8], channels=8, num_convs=1)
    return WalkingUnary(num_classes=3, decode_head=head, **settings).eval()


def test_small_objects_are_drawn_more_often_and_unknown_cells_never():
    labels = torch.zeros(2, 10, 10, dtype=torch.uint8)
    labels[0, 9, 0], labels[0, 9, 1:6], labels[0, :2], labels[1, 0] = 1, 2, 255, 1
    assert object_shares(labels)[0, 9, [0, 1, 9]].tolist() == pytest.approx([0.01, 0.05, 1])
    rows, columns = unary(small=0.05)._draw(labels, 100_000)
    counts = labels[0, rows[0], columns[0]].flatten().bincount(minlength=256)
    assert counts[1] / (counts[2] / 5) == pytest.approx(5**0.5, rel=0.1) and not counts[255]


def test_a_contradicted_label_counts_less_but_no_class_is_starved():
    labels = torch.tensor([[[0, 0, 1, 1, 1, 255]]], dtype=torch.uint8)
    own = torch.tensor([0.81, 0.25, 0.01, 0.04, 0.16, 0.5])
    logits = torch.stack([own, 1 - own, 0 * own]).log()[None, :, None].clamp(min=-30)
    logits[:, :2, :, 2:] = logits[:, :2, :, 2:].flip(1)
    weighed = unary(robust=0.5)._weighed(logits.requires_grad_(), labels)
    weights = torch.autograd.grad(weighed.sum(), logits)[0][0, 0, 0]
    assert weighed.equal(logits)
    assert weights.tolist() == pytest.approx([0.9, 0.5, 3 / 14, 6 / 14, 12 / 14, 0], abs=1e-4)


def test_a_drawn_label_counts_in_full():
    inputs, labels = [torch.randn(1, 8, 2, 2)], torch.ones(1, 2, 2, dtype=torch.uint8)

    def gradient(robust, loss):
        network = unary(robust=robust)
        value = getattr(network, loss)(inputs, labels=labels)['loss_ce']
        return torch.autograd.grad(value, network.decode_head.conv_seg.weight)[0]

    assert unary(robust=0.5).drawn_loss(inputs, labels=labels) == unary().loss(inputs, labels)
    assert gradient(1, 'drawn_loss').allclose(gradient(0, 'loss'))
    assert not gradient(1, 'loss').allclose(gradient(0, 'loss'))


def test_a_walk_by_anchors_is_near_the_whole_walk_and_keeps_what_lies_between_them():
    kinds = torch.zeros(24, 24, dtype=torch.long)
    kinds[:, 12:], kinds[0, 0] = 1, 2
    cells = torch.eye(8)[kinds].permute(2, 0, 1)
    chances = (
        3 * cells[:3] + torch.randn(3, 24, 24, generator=torch.Generator().manual_seed(0))
    ).softmax(0)
    whole, few = (unary(anchors=n)._walk(chances, cells) for n in (None, 6))
    assert (whole - few).abs().max() < 0.1 and few.argmax(0).equal(kinds.flatten())
    assert not chances.argmax(0).equal(kinds)


def test_small_images_are_enlarged_only_so_far():
    view = View(size=(224, 224), test_scale=2.5, test_zoom=1.25)
    sides = [view.size_of((side, side), test=True)[0] for side in (64, 256, 3000)]
    assert sides == [224, 320, 560] and view.size_of((256, 256)) == (224, 224)


def test_a_rare_set_of_common_tags_is_drawn_more_often():
    tags = [(1, 2)] * 64 + [(1,)] * 4 + [(2,)] * 4
    assert np.ptp(balanced_shares(tags, 0.5)) == 0
    shares = balanced_shares(tags, 0.5, of_sets=0.5)
    assert shares[-1] / shares[0] == pytest.approx(4)


def test_starts_that_swap_two_classes_dispute_those():
    first = torch.tensor([1, 1, 2, 2, 3, 3, 3])
    assert disputed(torch.stack([first, first, torch.tensor([2, 2, 1, 1, 3, 3, 1])]), 5) == [1, 2]
    assert disputed(torch.stack([first, first]), 5) == []


def test_a_share_of_the_images_keeps_its_seeds():
    labels, seeds = (SimpleNamespace(read=lambda _, n=n: np.array([[n]])) for n in (0, 1))
    first, second = (
        [MixedLabels(labels, seeds, 0.3, n).read(i).item() for i in range(2000)] for n in (0, 1)
    )
    assert np.mean(first) == pytest.approx(0.3, abs=0.03) and first != second


def test_the_seeds_give_back_only_small_objects_that_were_lost():
    seeds, labels = np.zeros((2, 40, 40), np.uint8)
    seeds[:3, :3], seeds[10:13, :3], seeds[20:, 20:], seeds[30:33, :3] = 1, 2, 1, 255
    labels[10:13, :2], labels[:3, 30:] = 2, 3  # the second has lost only its halo
    wanted = labels.copy()
    wanted[:3, :3] = 1
    assert (with_small_objects(labels, seeds) == wanted).all()


def test_attention_loses_its_spikes_and_keeps_its_objects():
    attention = torch.full((1, 1, 8, 8), 0.5)
    attention[..., 4:, :] = 3
    spiked = attention.clone()
    spiked[..., 1, 5] = 30
    attention[..., 1, 5] = 1
    assert without_spikes(spiked).equal(attention)
