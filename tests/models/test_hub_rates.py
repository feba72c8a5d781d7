"""The hub's ResNets have long filters, which the paper's SGD rates would hardly turn."""

import pytest
import torch
from mmengine.optim import build_optim_wrapper
from mmengine.registry import DefaultScope
from skimage import data

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.formats.stored.weights import fetch_pretrained
from mmseg_iaffinity.models import UnaryNetwork
from mmseg_iaffinity.models.backbones.resnet import HUB_WEIGHTS
from mmseg_iaffinity.models.common.view import to_batch


def turn(model, rates, shorter):
    """How one step changes a filter of the last block, as a share of its length."""
    torch.manual_seed(0)
    head = dict(model['decode_head'], in_channels=512)
    with DefaultScope.overwrite_default_scope('mmseg'):
        network = UnaryNetwork(3, head, backbone=model['backbone'])
        wrapper = build_optim_wrapper(network, dict(rates))
    network.load_pretrained(fetch_pretrained(HUB_WEIGHTS[18]))
    block = network.train().backbone.layer4[1]
    # The block computes the same as before.
    block.conv1.weight.data /= shorter
    block.bn1.running_mean /= shorter
    block.bn1.running_var /= shorter**2
    before = block.conv1.weight.detach().clone()
    losses = network.loss(to_batch([data.chelsea()[::6, ::6]]), torch.ones(1, 4, 4))
    wrapper.update_params(sum(losses.values()))
    return (block.conv1.weight.detach() - before) / before.norm()


def test_the_hubs_filters_turn_as_short_ones_do_at_the_papers_rate():
    ours, papers = (load_settings(name).unary for name in ('voc_resnet18', 'voc_resnet101'))
    found = turn(ours.model, ours.optim_wrapper, shorter=1)
    wanted = turn(ours.model, papers.optim_wrapper, shorter=10)
    assert (found - wanted).norm() < 0.02 * wanted.norm()


@pytest.mark.parametrize('depth', HUB_WEIGHTS)
def test_the_hubs_filters_are_about_ten_long(depth):
    weights = fetch_pretrained(HUB_WEIGHTS[depth])
    lengths = [w.flatten(1).norm(dim=1) for w in weights.values() if w.shape[2:] == (3, 3)]
    assert 8 < torch.cat(lengths).median() < 13
