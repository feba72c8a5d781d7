import warnings

import pytest
import torch
from torch.testing import assert_close

from mmseg_iaffinity.ops import (
    SpatialPropagation,
    buffers,
    cpu,
    empty_cache,
    native,
    spatial_propagate,
    spatial_propagate_reference,
    spatial_propagation,
)
from mmseg_iaffinity.ops.reference import merge_directions

SHAPES = [(1, 1, 1, 1), (2, 3, 1, 9), (1, 2, 9, 1), (2, 3, 7, 5), (1, 3, 16, 24), (3, 5, 33, 41)]
GPU = pytest.param('cuda', marks=pytest.mark.skipif(not torch.cuda.is_available(), reason='no GPU'))
DEVICES = ['cpu', GPU]


def inputs(shape, shared=False, dtype=torch.float32, device='cpu'):
    torch.manual_seed(0)
    n, c, h, w = shape
    x = torch.randn(shape, dtype=dtype, device=device)
    gates = torch.rand(n, 4, 3, 1 if shared else c, h, w, dtype=dtype, device=device) * 0.45 - 0.12
    return x.requires_grad_(), gates.requires_grad_()


def assert_matches_reference(x, gates, merge=None):
    found = spatial_propagate(x, gates, merge)
    expected = merge_directions(spatial_propagate_reference(x, gates), merge)
    grad = torch.randn_like(expected)
    assert_close(found, expected)
    assert_close(
        torch.autograd.grad(found, (x, gates), grad),
        torch.autograd.grad(expected, (x, gates), grad),
        rtol=1e-4,
        atol=1e-4,
    )


@pytest.mark.parametrize('op', [spatial_propagate, spatial_propagate_reference])
def test_by_pencil(op):
    x = torch.tensor([[[[8.0, 0.0], [16.0, 32.0]]]])
    gates = torch.tensor([0.5, 0.25, 0.125]).view(1, 1, 3, 1, 1, 1).expand(1, 4, 3, 1, 2, 2)
    # Left to right, top right: no neighbour above, so 5/8 * 0 + 8/4 + 16/8 = 4.
    # Bottom right: no neighbour below, so 1/4 * 32 + 8/2 + 16/4 = 16.
    assert op(x, gates)[0, :, 0].tolist() == [
        [[8, 4], [16, 16]],
        [[9, 0], [12, 32]],
        [[8, 0], [12, 12]],
        [[13, 16], [16, 32]],
    ]


@pytest.mark.parametrize('device', DEVICES)
@pytest.mark.parametrize('merge', [None, 'mean', 'max'])
@pytest.mark.parametrize('shared', [False, True])
@pytest.mark.parametrize('shape', SHAPES)
def test_matches_reference(shape, shared, merge, device):
    assert_matches_reference(*inputs(shape, shared, device=device), merge)


@pytest.mark.parametrize('dtype', [torch.float32, torch.float64])
@pytest.mark.parametrize('shared', [False, True])
@pytest.mark.parametrize('threads', [1, 3])
def test_large_planes_on_each_thread_count(monkeypatch, threads, shared, dtype):
    monkeypatch.setattr(torch, 'get_num_threads', lambda: threads)
    assert_matches_reference(*inputs((1, 5, 175, 197), shared, dtype))


@pytest.mark.parametrize('merge', [None, 'mean', 'max'])
@pytest.mark.parametrize('shared', [False, True])
@pytest.mark.parametrize('width', [16, 32, 64])
def test_ragged_panels_on_each_build(monkeypatch, width, shared, merge):
    monkeypatch.setattr(cpu, 'vector_bytes', lambda: width)
    monkeypatch.setattr(cpu, '_panel', lambda steps, length, most: min(steps, 16))
    for size in (33, 41), (16, 48), (49, 3), (1, 17):
        assert_matches_reference(*inputs((2, 3, *size), shared), merge)


def test_portable_asks_for_the_narrowest_vectors(monkeypatch):
    monkeypatch.setattr(cpu, 'PORTABLE', True)
    assert cpu.vector_bytes() == 16
    assert_matches_reference(*inputs((1, 2, 20, 19)))


def test_the_op_without_marks_gives_the_same_gradients():
    x, gates = inputs((1, 2, 175, 197))
    plain, marked = torch.ops.iaffinity.scan(x, gates, None), spatial_propagate(x, gates)
    grad = torch.randn_like(plain)
    found, expected = (torch.autograd.grad(out, (x, gates), grad) for out in (plain, marked))
    assert_close(found, expected, rtol=0, atol=0)
    with pytest.raises(ValueError, match='marks'):
        torch.ops.iaffinity.scan_backward(x, gates, None, grad, None, x)
    torch.library.opcheck(torch.ops.iaffinity.marked_scan.default, (x, gates, 'mean'))
    torch.library.opcheck(torch.ops.iaffinity.planar.default, (x.detach().mT.requires_grad_(),))


def test_channels_last_is_transposed_once(monkeypatch):
    copied, planar = [], cpu.planar
    monkeypatch.setattr(cpu, 'planar', lambda t: copied.append(not t.is_contiguous()) or planar(t))
    x, gates = inputs((2, 9, 19, 21))
    out = spatial_propagate(x.contiguous(memory_format=torch.channels_last), gates)
    out.backward(torch.ones_like(out))
    assert sum(copied) == 1


@pytest.mark.parametrize('shared', [False, True])
def test_any_strides(shared):
    x, gates = inputs((2, 9, 19, 21), shared)
    last = torch.channels_last
    packed = gates.flatten(1, 3).contiguous(memory_format=last).view(gates.shape)
    assert_matches_reference(x.contiguous(memory_format=last), packed)
    assert_matches_reference(x.mT, gates.mT)
    assert_matches_reference(x[..., ::2, 1:], gates[:1, ..., ::2, 1:].expand(2, -1, -1, -1, -1, -1))


@pytest.mark.parametrize('device', DEVICES)
@pytest.mark.parametrize('merge', [None, 'mean', 'max'])
@pytest.mark.parametrize('shared', [False, True])
@pytest.mark.parametrize('shape', [(1, 1, 1, 1), (1, 2, 1, 3), (2, 2, 3, 5)])
def test_gradcheck_and_opcheck(shape, shared, merge, device):
    x, gates = inputs(shape, shared, torch.float64, device)
    assert torch.autograd.gradcheck(spatial_propagate, (x, gates, merge), nondet_tol=1e-12)
    arguments = x.mT, gates.mT, merge if device == 'cpu' else None
    arguments = [a.detach().requires_grad_() if torch.is_tensor(a) else a for a in arguments]
    torch.library.opcheck(torch.ops.iaffinity.scan.default, tuple(arguments))


def test_tied_directions_share_the_gradient():
    x, gates = inputs((1, 2, 9, 10))
    assert_matches_reference(x, torch.zeros_like(gates).requires_grad_(), 'max')


@pytest.mark.parametrize('merge', [None, 'mean', 'max'])
def test_a_nan_stays_in_its_own_channel(merge):
    x, gates = inputs((2, 3, 11, 13))
    with torch.no_grad():
        x[0, 0] = torch.nan
    out = spatial_propagate(x, gates, merge)
    grad_x, grad_gates = torch.autograd.grad(out, (x, gates), out)
    for tensor in out, grad_x, grad_gates:
        assert tensor[0, ..., 0, :, :].isnan().any()
        assert tensor[1].isfinite().all() and tensor[0, ..., 1:, :, :].isfinite().all()


def test_gates_that_point_outside_are_never_used():
    x, gates = inputs((1, 1, 9, 9))
    expected = spatial_propagate(x, gates)
    with torch.no_grad():
        gates[:, 0, :, :, :, 0] = gates[:, 0, 0, :, 0] = gates[:, 3, 2, :, :, -1] = torch.nan
    assert torch.equal(spatial_propagate(x, gates), expected)


@pytest.mark.parametrize('device', DEVICES)
@pytest.mark.parametrize('dtype', [torch.float16, torch.bfloat16])
def test_half_precision_accumulates_in_float32(dtype, device):
    x, gates = inputs((1, 2, 40, 40), dtype=dtype, device=device)
    expected = spatial_propagate(x.float(), gates.float())
    assert torch.equal(spatial_propagate(x, gates), expected.to(dtype))
    with torch.autocast(device, dtype):
        mixed = spatial_propagate(x.float(), gates)
    assert torch.equal(mixed, expected)
    assert torch.autograd.grad(mixed.sum(), gates)[0].dtype == dtype


@pytest.mark.parametrize('shape', [(0, 3, 4, 5), (2, 0, 4, 5), (2, 3, 0, 5)])
def test_empty(shape):
    x, gates = inputs(shape, shared=True)
    assert spatial_propagate(x, gates).shape == (shape[0], 4, *shape[1:])
    assert_matches_reference(x, gates)


def test_bad_arguments_are_named():
    x, gates = inputs((1, 3, 4, 5))
    for arguments, message in [
        ((x[0], gates), r'x must be \(N, C, H, W\)'),
        ((x, gates[:, :, :, :2]), r'gates must be \(1, 4, 3, 3 or 1, 4, 5\)'),
        ((x.long(), gates), 'floating point'),
        ((x, gates.to('meta')), 'gates are on meta'),
        ((x, gates, 'sum'), 'merge must be'),
        ((x.tolist(), gates), 'must be tensors'),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            spatial_propagate(*arguments)
    with pytest.raises(TypeError, match='all float32'):
        torch.ops.iaffinity.scan(x, gates.double(), None)
    with pytest.raises(ValueError, match='gradient must be'):
        torch.ops.iaffinity.scan_backward(x, gates, None, x, None)


def test_backward_keeps_only_the_inputs_and_a_few_marks():
    x, gates = inputs((1, 3, 4, 5), shared=True)
    saved = []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: saved.append(t.data_ptr()), id):
        spatial_propagate(x, gates)
    assert saved == [x.data_ptr(), gates.data_ptr()]
    large = torch.empty(1, 1, 600, 800)
    assert 0 < cpu.marks_shape(large)[2] < large.numel() / 6


def test_fallback_warns_once(monkeypatch):
    x, gates = inputs((1, 2, 4, 5))
    expected = spatial_propagate(x, gates)
    monkeypatch.setattr(native, 'library', lambda device_type: None)
    spatial_propagation._warn_once.cache_clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter('always')
        for _ in range(2):
            assert_close(spatial_propagate(x, gates), expected)
    assert ['fallback' in str(warning.message) for warning in caught] == [True]


def test_module_repeats_the_scan_and_compiles_whole():
    x, gates = inputs((1, 2, 6, 7))
    layer = SpatialPropagation('mean', passes=2)
    once = spatial_propagate_reference(x, gates).mean(1)
    expected = spatial_propagate_reference(once, gates).mean(1)
    assert_close(layer(x, gates), expected)
    assert_close(torch.compile(layer, backend='aot_eager', fullgraph=True)(x, gates), expected)


def test_memory_is_reused_only_after_the_last_view_is_gone(monkeypatch):
    empty_cache()
    first = buffers.empty((1 << 18,), torch.float32)
    address, view = first.data_ptr(), first[5:]
    del first
    other = buffers.empty((1 << 18,), torch.float32)
    assert other.data_ptr() != address
    del view
    assert buffers.empty((1 << 18,), torch.float32).data_ptr() == address
    monkeypatch.setattr(buffers, 'MOST_IDLE_BYTES', 1 << 20)
    del other
    assert sum(map(len, buffers._idle)) == 1 << 20
