import numpy as np
import pytest
import skimage.data
import torch
import torch.nn.functional as F
from torch.testing import assert_close

from mmseg_iaffinity.formats.stored.weights import fetch_pretrained
from mmseg_iaffinity.models import (
    CAMClassifier,
    CAMSeeds,
    EfficientNetLite,
    FeatureEncoder,
    PairwiseNetwork,
    RegionConfidenceNetwork,
    RegionMining,
    UnaryNetwork,
)
from mmseg_iaffinity.models.common import maps
from mmseg_iaffinity.models.common.norms import settling
from mmseg_iaffinity.models.common.regions import mask_pool, vote
from mmseg_iaffinity.models.common.view import View, to_batch


@pytest.mark.parametrize(('grid', 'size'), [((7, 9), (50, 41)), ((7, 9), (7, 9)), ((1, 9), (3, 2))])
def test_best_class_is_the_argmax_of_the_resized_scores(monkeypatch, grid, size):
    monkeypatch.setattr(maps, 'STRIP_VALUES', 1000)
    torch.manual_seed(0)
    scores = torch.randn(12, *grid) + torch.linspace(0, -6, 12)[torch.randperm(12), None, None]
    expected = F.interpolate(scores[None], size, mode='bilinear')[0].argmax(0)
    assert np.array_equal(maps.best_class(scores, size), expected)


def test_seeds_have_an_unknown_band_and_only_tagged_classes():
    rule, raw = CAMSeeds(0.5, 0.2), torch.tensor([[[[9.0, 9, 9, 9]], [[10, 6, 3, 1]]]])
    normalized = rule.normalize(raw, torch.tensor([[True, False, True]]))
    assert rule.labels(normalized[0], (1, 4)).tolist() == [[2, 2, 255, 0]]


def test_mask_pooling_averages_the_resized_features():
    torch.manual_seed(0)
    features, regions = torch.randn(5, 3, 4), torch.randint(-1, 4, (11, 13))
    resized = F.interpolate(features[None], (11, 13), mode='bilinear')[0]
    expected = torch.stack([resized[:, regions == region].mean(1) for region in range(4)])
    assert_close(mask_pool(features, regions)[0], expected)


def test_a_sample_needs_over_80_percent_and_a_mined_region_over_the_threshold():
    labels = torch.tensor([[3] * 8 + [0] * 2, [3] * 9 + [0], [255] * 9 + [1]], dtype=torch.uint8)
    assert vote(labels, torch.arange(3)[:, None].expand(3, 10), 0.8).tolist() == [255, 3, 255]
    probabilities = torch.tensor([[0.3, 0.7], [0.29, 0.71], [0.9, 0.1]])
    assert RegionMining(0.7)(probabilities, np.array([[0, 1, 2, 3]])).tolist() == [[255, 1, 0, 255]]


@pytest.mark.parametrize('propagate', ['logits', 'probabilities'])
def test_leaving_untagged_classes_out_of_the_scan_changes_nothing(propagate):
    torch.manual_seed(0)
    guidance = dict(type='mmseg.LightGuidance', in_index=[[0]], in_channels=[2])
    network = PairwiseNetwork(5, guidance, shared_gates=True, propagate=propagate).eval()
    inputs, scores = [torch.randn(2, 2, 6, 7)], torch.randn(2, 5, 6, 7)
    tags = torch.tensor([[1, 0, 0, 1, 0], [1, 0, 1, 0, 1]]).bool()
    whole = network._propagate(scores, network.gates(inputs, (6, 7))[0], tags)
    assert_close(network.predict(inputs, scores, tags), whole)


@pytest.mark.parametrize('classes', [21, 81])
def test_the_authors_spn_starts_near_the_identity_and_learns_its_output(classes):
    torch.manual_seed(0)
    guidance = dict(type='mmseg.LightGuidance', in_index=[[0]], in_channels=[2])
    settings = dict(hidden=32, gates='unit', passes=2, joint_gates=True)
    network, inputs = PairwiseNetwork(classes, guidance, **settings), [torch.randn(1, 2, 24, 24)]
    labels = torch.zeros(1, 24, 24, dtype=torch.long)
    labels[:, 4:14, 5:20], labels[:, 16:, :9] = classes - 1, 7
    scores = 8 * F.one_hot(labels, classes).permute(0, 3, 1, 2).float()
    gates = network.gates(inputs, (24, 24))[0]
    assert gates.shape[3] == 32 and (gates.abs().sum(2) - 1).abs().max() < 1e-5
    found = network.predict(inputs, scores).argmax(1)
    assert (found == maps.resize_labels(labels, (48, 48))).float().mean() > 0.9
    sum(network.loss(inputs, scores, labels, labels).values()).backward()
    assert all(values.grad.any() for values in network.hidden.parameters())


def lite_weights():
    return fetch_pretrained(EfficientNetLite.pretraining({})['weights'])


@pytest.mark.parametrize(('photo', 'classes'), [('chelsea', {281, 282, 285}), ('coffee', {967})])
def test_our_efficientnet_knows_imagenets_cats_and_espresso(photo, classes):
    usual = dict(mean=[127.5] * 3, std=[127.5] * 3)
    ours = FeatureEncoder(backbone=dict(type='mmseg.EfficientNetLite', pooled_top=True), **usual)
    ours.load_pretrained(weights := lite_weights())
    image = View(size=(240, 240)).resize(getattr(skimage.data, photo)())
    pooled = ours.predict(to_batch([image]))[-1].float().flatten()
    chances = (weights['classifier.weight'] @ pooled + weights['classifier.bias']).softmax(0)
    assert chances[list(classes)].sum() > 0.5


def plain_lite1(weights, x):
    """Its levels as TensorFlow computes them, on the tensors of the hub's file."""

    def conv(x, name, norm, stride=1, linear=False):
        weight = weights[f'{name}.weight']
        extra = weight.shape[-1] - stride
        x = F.pad(x, (extra // 2, extra - extra // 2) * 2)
        x = F.conv2d(x, weight, stride=stride, groups=x.shape[1] // weight.shape[1])
        keys = 'running_mean', 'running_var', 'weight', 'bias'
        x = F.batch_norm(x, *(weights[f'{norm}.{key}'] for key in keys), eps=1e-3)
        return x if linear else F.relu6(x)

    x = conv(conv(x, 'conv_stem', 'bn1', 2), 'blocks.0.0.conv_dw', 'blocks.0.0.bn1')
    x, levels = conv(x, 'blocks.0.0.conv_pw', 'blocks.0.0.bn2', linear=True), []
    for stage, (repeats, stride) in enumerate([(3, 2), (3, 2), (4, 2), (4, 1), (5, 2), (1, 1)], 1):
        for repeat in range(repeats):
            at = f'blocks.{stage}.{repeat}'
            y = conv(x, f'{at}.conv_pw', f'{at}.bn1')
            y = conv(y, f'{at}.conv_dw', f'{at}.bn2', 1 if repeat else stride)
            y = conv(y, f'{at}.conv_pwl', f'{at}.bn3', linear=True)
            x = x + y if repeat else y
        levels.append(x)
    return [levels[stage] for stage in (0, 1, 3, 5)]


def test_our_efficientnet_gives_the_levels_of_a_plain_one():
    ours, weights = EfficientNetLite().eval(), lite_weights()
    ours.load_state_dict(ours.convert_weights(weights))
    x = to_batch([View(size=(96, 128)).resize(skimage.data.chelsea())]) / 127.5 - 1
    *early, last = ours(x)
    # Ours dilates where the plain one strides, whose cells are then every second of ours.
    for found, wanted in zip([*early, last[..., 1::2, 1::2]], plain_lite1(weights, x), strict=True):
        assert torch.allclose(found, wanted, atol=1e-3)


@pytest.mark.parametrize('size', [(64, 96), (75, 50)])
def test_efficientnet_trains_the_network_that_it_predicts_with(size):
    torch.manual_seed(0)
    backbone = dict(type='mmseg.EfficientNetLite', top=True, frozen_stages=3)
    network = CAMClassifier(3, 1280, backbone=backbone)
    network.load_pretrained(lite_weights())
    x, found = torch.rand(2, 3, *size, dtype=torch.float64), []
    for training in False, True:
        top = network.double().train(training).backbone(x)[-1]
        found.append((top, torch.autograd.grad(top.sum(), network.backbone.stages[3][0][0].weight)))
    assert_close(*found)
    assert not any(p.requires_grad for p in network.backbone.stages[2].parameters())


def test_with_a_soft_floor_the_most_wrong_pixels_have_a_gradient():
    guidance = dict(type='mmseg.LightGuidance', in_index=[[0]], in_channels=[2])
    scores = torch.tensor([9.0, 0]).view(1, 2, 1, 1).repeat(1, 1, 4, 4).requires_grad_()
    labels, found = torch.ones(1, 4, 4, dtype=torch.uint8), {}
    for soft in False, True:
        network = PairwiseNetwork(2, guidance, soft_floor=soft)
        batch = dict(inputs=[torch.randn(1, 2, 4, 4)], labels=labels, regions=labels)
        wrong, unsure = (
            network.loss(scores=s, **batch)['loss_affinity'] for s in (scores, scores / 9)
        )
        found[soft] = unsure.item(), -torch.autograd.grad(wrong, scores)[0][0, 1].sum()
    assert found[True][0] == pytest.approx(found[False][0], abs=1e-4)
    assert found[False][1] < 1e-3 and found[True][1] > 0.05


def test_joint_gates_start_alike_and_add_every_classs_gradient_to_their_own():
    torch.manual_seed(0)
    guidance = dict(type='mmseg.LightGuidance', in_index=[[0]], in_channels=[2])
    joint, apart = (PairwiseNetwork(3, guidance, joint_gates=on) for on in (True, False))
    apart.load_state_dict(joint.state_dict())
    inputs, labels = [torch.randn(2, 2, 6, 6)], torch.randint(3, (2, 6, 6))
    gates = joint.gates(inputs, (6, 6))[0]
    assert_close(gates, gates[:, :, :, :1].expand_as(gates))
    assert gates[:, 0, 0, 0].ne(gates[:, 0, 1, 0]).any()
    batch = inputs, torch.randn(2, 3, 6, 6), labels, labels
    losses = [network.loss(*batch)['loss_affinity'] for network in (joint, apart)]
    assert_close(*losses)
    sum(losses).backward()
    for (name, ours), plain in zip(joint.named_parameters(), apart.parameters()):
        wanted = plain.grad
        if name.startswith('gate_conv'):
            own = wanted.reshape(12, 3, -1)
            wanted = (own + own.sum(1, keepdim=True)).reshape(wanted.shape)
        assert_close(ours.grad, wanted)


def test_among_tags_the_confidence_net_learns_the_probabilities_that_it_mines_with():
    torch.manual_seed(0)
    network = RegionConfidenceNetwork(4, 3, batch_norm=False, among_tags=True).eval()
    inputs, tags = [torch.randn(2, 3, 2, 2)], torch.tensor([[1, 1, 0, 0], [1, 0, 1, 1]]).bool()
    regions = torch.tensor([[[0, 0], [1, 1]], [[0, 1], [2, 2]]], dtype=torch.int16)
    labels = torch.tensor([[[0, 0], [1, 1]], [[3, 255], [2, 2]]], dtype=torch.uint8)
    first, second = network.predict(inputs, regions, tags)
    right = torch.stack([first[0, 0], first[1, 1], second[0, 3], second[2, 2]])
    loss = network.loss(inputs, labels, regions, tags=tags)['loss_regions']
    assert_close(loss, -right.log().mean())


def test_the_unarys_dice_loss_weighs_a_small_object_like_a_large_one():
    head = dict(type='LightHead', in_index=[0], in_channels=[1], channels=2)
    network = UnaryNetwork(3, head, dice=2.0)
    labels = torch.zeros(1, 40, 40, dtype=torch.uint8)
    labels[0, :30], labels[0, 30:, :10] = 1, 2

    def loss_without(number):
        found = F.one_hot(labels.masked_fill(labels == number, 0).long(), 3)
        network.predict = lambda _: 50.0 * found.permute(0, 3, 1, 2)
        return network.loss(None, labels, tags=torch.ones(1, 3).bool())['loss_dice'].item()

    assert [loss_without(number) for number in range(3)] == pytest.approx([0, 1, 1], abs=0.02)


def test_mask_pooling_a_large_region_does_not_overflow_in_float16():
    with torch.autocast('cpu', torch.float16):
        means, _ = mask_pool(torch.full((1, 4, 4), 9.0), torch.zeros(400, 500, dtype=torch.int16))
    assert means.item() == pytest.approx(9, rel=1e-3)


def spn_with_gates(bias, **settings):
    guidance = dict(type='mmseg.LightGuidance', in_index=[[0]], in_channels=[2])
    network = PairwiseNetwork(3, guidance, merge='mean', initial_bias=bias, **settings)
    torch.nn.init.zeros_(network.gate_conv.weight)
    return network


def test_predict_passes_count_outside_training_alone():
    inputs, scores = [torch.randn(1, 2, 8, 8)], torch.randn(1, 3, 8, 8)
    passes = (1, 3), (1, None), (3, None)
    both, once, thrice = (spn_with_gates(0.2, passes=a, predict_passes=b) for a, b in passes)
    for mode, same, other in (True, once, thrice), (False, thrice, once):
        found, wanted, unwanted = (
            n.train(mode).predict(inputs, scores) for n in (both, same, other)
        )
        assert found.equal(wanted) and not found.allclose(unwanted)


@pytest.mark.parametrize(('floor', 'classes'), [(1e-37, {0, 1, 2}), (1e-3, {0, 1})])
def test_a_floor_keeps_a_third_class_off_an_outline_where_gates_overshoot(floor, classes):
    scores = torch.zeros(1, 3, 8, 8)
    scores[:, 0, :, :4] = scores[:, 1, :, 4:] = 9
    network = spn_with_gates(-0.1, predict_floor=floor).eval()
    network.gate_conv.bias.data[2::3] = 0
    refined = network.predict([torch.zeros(1, 2, 8, 8)], scores).detach()
    assert set(np.unique(maps.best_class(refined[0], (32, 32)))) == classes


@pytest.mark.parametrize('spread', [None, 3])
def test_gates_with_a_spread_stay_open_when_copying_is_all_that_is_rewarded(spread):
    torch.manual_seed(0)
    guidance = dict(type='mmseg.LightGuidance', in_index=[[0]], in_channels=[2], channels=4)
    settings = dict(shared_gates=True, gates='softmax', merge='mean', initial_bias=-1)
    network = PairwiseNetwork(3, guidance, spread=spread, **settings)
    optimizer = torch.optim.Adam(network.parameters(), 0.05)
    for _ in range(100):
        inputs, scores = [torch.randn(2, 2, 16, 16)], 3 * torch.randn(2, 3, 16, 16)
        labels = scores.argmax(1)
        optimizer.zero_grad()
        network.loss(inputs, scores, labels, labels)['loss_affinity'].backward()
        optimizer.step()
    passed_on = network.eval().gates(inputs, (16, 16))[0].sum(2).mean()
    assert passed_on > 0.2 if spread else passed_on < 0.01


def test_a_few_iterations_settle_a_norms_statistics():
    torch.manual_seed(0)
    norm, x = settling(torch.nn.BatchNorm1d(2), 0.01), 5 + 3 * torch.randn(8, 500, 2)
    for batch in x:
        norm(batch)
    assert_close(norm.eval()(x[0]), (x[0] - 5) / 3, atol=0.15, rtol=0)
    norm.num_batches_tracked += 1000
    norm.train()(x[0])
    assert norm.momentum == 0.01
