"""Correcting the unary's loss for the mistakes that drawn masks show in the labels."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F

from mmseg_iaffinity.models import CoverNetwork
from mmseg_iaffinity.models.networks.mistakes import as_labelled, mistake_rates

RATES = torch.tensor([[0, 0.4, 0], [0.1, 0, 0], [0, 0, 0]])


def test_a_class_spills_only_where_it_is_tagged():
    drawn = np.uint8([[0] * 8 + [1, 255]])
    spilled = drawn, np.uint8([[0] * 4 + [1] * 6]), np.array([True, True, False])
    other = drawn * 0, drawn * 0, np.array([True, False, True])
    rates = mistake_rates([spilled, other])
    assert rates[0, 1] == pytest.approx(0.5, abs=0.02) and rates.sum() == rates[0, 1]


@pytest.mark.parametrize('tagged, wanted', [(True, [0.6, 0.4, 0]), (False, [1, 0, 0])])
def test_sure_background_explains_a_spill(tagged, wanted):
    logits = torch.tensor([200.0, 0, 0]).view(1, 3, 1, 1).requires_grad_()
    found = as_labelled(logits, RATES, torch.tensor([[True, tagged, False]]))
    assert found.exp().flatten().tolist() == pytest.approx(wanted, abs=1e-6)
    found[0, 2].backward()  # a label that nothing explains still pulls, however unlikely
    assert logits.grad.flatten().tolist() == pytest.approx([-1, 0, 1], abs=1e-6)


def test_a_network_need_not_repeat_the_mistakes():
    """Of two kinds of cell, the labels call 45% and 90% the object. Only the second is."""
    labels = (torch.arange(20) < torch.tensor([[9], [18]])).long()[None]
    logits = torch.zeros(1, 3, 2, 1, requires_grad=True)
    optimiser = torch.optim.Adam([logits], 0.1)
    for _ in range(200):
        optimiser.zero_grad()
        found = as_labelled(logits.expand(1, 3, 2, 20), RATES, torch.ones(1, 3, dtype=torch.bool))
        F.cross_entropy(found, labels).backward()
        optimiser.step()
    assert logits.softmax(1)[0, 1, :, 0].tolist() == pytest.approx([0.1, 1], abs=0.05)


def test_cover_needs_no_tags_to_learn_from_labels():
    head = dict(type='FCNHead', in_channels=4, channels=4, num_convs=0, concat_input=False)
    network = CoverNetwork(3, head).eval()
    inputs, labels = [torch.randn(1, 4, 2, 2)], torch.ones(1, 2, 2, dtype=torch.uint8)
    wanted = F.cross_entropy(network.predict(inputs), labels.long())
    assert network.loss(inputs, labels)['loss_ce'].item() == pytest.approx(wanted.item())
