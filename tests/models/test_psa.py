import math

import numpy as np
import pytest
import torch

from mmseg_iaffinity.models import PSANetwork, RandomWalk
from mmseg_iaffinity.models.networks.psa import offsets, pair_distances
from mmseg_iaffinity.models.rules.random_walk import transition_matrix, walk


def dense_matrix(weights, radius):
    h, w = weights.shape[1:]
    matrix = np.eye(h * w)
    for (dy, dx), weight in zip(offsets(radius), weights):
        for y, x in np.ndindex(h, w):
            if y + dy < h and 0 <= x + dx < w:
                here, there = y * w + x, (y + dy) * w + x + dx
                matrix[here, there] = matrix[there, here] = weight[y, x]
    return matrix / matrix.sum(1, keepdims=True)


@pytest.mark.parametrize('steps', [1, 7, 256])
@pytest.mark.parametrize('shape', [(1, 1), (9, 3), (2, 11), (14, 17)])
def test_the_sparse_walk_equals_the_dense_one(shape, steps):
    rng = np.random.default_rng(0)
    weights = rng.random((34, *shape), np.float32) ** 40
    values = rng.random(math.prod(shape), np.float32)
    expected = np.linalg.matrix_power(dense_matrix(weights, 5), steps) @ values
    assert walk(transition_matrix(weights, 5), values, steps) == pytest.approx(expected, abs=1e-4)


def test_distances_and_their_gradient():
    assert len(offsets(5)) == 34
    features = torch.tensor([[[[0.0, 2], [3, 1]]]])
    assert pair_distances(features, 2)[0, offsets(2).index((0, 1)), 0, 0] == 2
    features = torch.randn(1, 3, 4, 2, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(pair_distances, (features, 3))


def test_the_loss_weighs_the_three_kinds_of_pair(monkeypatch):
    network = PSANetwork(2, [[0]], [1], [1], 1, radius=2)
    affinity = torch.tensor([0.9, 0.2, 0.6, 0.5, 0.5]).expand(1, 4, 1, 5)
    monkeypatch.setattr(network, 'predict', lambda inputs: affinity)
    losses = network.loss(None, torch.tensor([[[0, 0, 1, 1, 255]]], dtype=torch.uint8))
    expected = [-math.log(0.9) / 4, -math.log(0.6) / 4, -math.log(0.8) / 2]
    assert [float(value) for value in losses.values()] == pytest.approx(expected, abs=1e-4)


def test_sure_regions_follow_the_two_powers():
    peak = torch.linspace(0, 1, 101)
    expected = np.where(peak > (1 - peak) ** 4, 1, np.where(peak < (1 - peak) ** 32, 0, 255))
    assert (
        RandomWalk((4, 32)).sure.labels(peak[None, None], (1, 101))[0].tolist() == expected.tolist()
    )
