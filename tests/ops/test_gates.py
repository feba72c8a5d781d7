import pytest
import torch
from torch.testing import assert_close

from mmseg_iaffinity.ops import cpu, normalize_gates


def test_by_pencil():
    raw = torch.tensor([[2.0, 0.25], [-1.0, 0.25], [1.0, 0.0]]).view(1, 1, 3, 1, 1, 2)
    gates, loss = normalize_gates(
        raw.expand(1, 4, 3, 1, 1, 2), 'signed', torch.zeros(1, 1, 2).int()
    )
    assert gates[0, 0, :, 0, 0].tolist() == [[0.5, 0.25], [-0.25, 0.25], [0.25, 0]]
    assert loss.item() == pytest.approx((0.125**2 + 0.25**2 + 0.125**2) / 3)
    assert normalize_gates(torch.zeros(1, 4, 3, 1, 2, 2), 'softmax')[0].unique().tolist() == [0.25]


@pytest.mark.parametrize('portable', [False, True])
@pytest.mark.parametrize('with_regions', [False, True])
@pytest.mark.parametrize('mode', ['signed', 'softmax'])
@pytest.mark.parametrize('shape', [(1, 4, 3, 1, 1, 1), (2, 4, 3, 3, 29, 31)])
def test_fused_kernel_matches_torch(monkeypatch, shape, mode, with_regions, portable):
    monkeypatch.setattr(cpu, 'PORTABLE', portable)
    torch.manual_seed(0)
    raw, grad = torch.randn(shape) * 10 ** (3 * torch.rand(shape) - 1.5), torch.randn(shape)
    regions = torch.randint(-1, 9, (shape[0], *shape[4:])) if with_regions else None
    results = []
    for dtype in torch.float32, torch.float64:  # only float32 is fused
        leaf = raw.to(dtype).requires_grad_()
        gates, loss = normalize_gates(leaf, mode, regions)
        total = (gates * grad).sum() + loss * raw.numel()
        results.append([gates, loss, *torch.autograd.grad(total, leaf)])
    assert_close(*results, check_dtype=False, rtol=1e-4, atol=1e-5)


def test_bad_arguments_are_named():
    raw = torch.zeros(1, 4, 3, 1, 2, 2)
    with pytest.raises(ValueError, match='mode must be'):
        normalize_gates(raw, 'tanh')
    with pytest.raises(ValueError, match='raw must be'):
        normalize_gates(raw[0])
    with pytest.raises(ValueError, match='regions must be'):
        normalize_gates(raw, regions=torch.zeros(1, 3, 3).long())
