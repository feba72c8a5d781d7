import copy
import pickle

import pytest
import torch
import torch.nn.functional as F
from mmseg.registry import MODELS

from mmseg_iaffinity.models.common import arithmetic
from mmseg_iaffinity.models.networks import encoder as encoders

IMAGES = torch.randint(256, (2, 3, 70, 98), generator=torch.Generator().manual_seed(0)).byte()


@pytest.fixture
def encoder():
    torch.manual_seed(0)
    backbone = dict(type='DINOv2', out_indices=[0, 2], attention=True)
    return MODELS.build(dict(type='mmseg.FeatureEncoder', backbone=backbone)).eval()


def levels(encoder, dtype, monkeypatch):
    if dtype == torch.bfloat16 and not arithmetic.works(dtype):
        # This processor has no such product, so stand in for that alone, with the same rounding.
        def product(x, weight, bias, gelu):
            found = F.linear(x.float(), weight.float(), bias.float())
            return (F.gelu(found) if gelu else found).to(x.dtype)

        monkeypatch.setattr(arithmetic, '_pack', lambda weight: weight)
        monkeypatch.setattr(arithmetic, '_product', product)
    elif dtype and not arithmetic.works(dtype):
        pytest.skip('this torch has no oneDNN')
    monkeypatch.setattr(encoders, 'fastest_packing', lambda exact: dtype)
    return torch.cat([level.float().flatten() for level in encoder.predict(IMAGES)[1:]])


@pytest.mark.parametrize('logits', [1, 1 << 20])
@pytest.mark.parametrize(('dtype', 'error'), [(torch.float32, 1e-4), (torch.bfloat16, 1e-2)])
def test_packed_products_give_the_plain_features(encoder, monkeypatch, dtype, error, logits):
    monkeypatch.setattr(arithmetic, 'MOST_LOGITS', logits)
    plain, packed = levels(encoder, None, monkeypatch), levels(encoder, dtype, monkeypatch)
    assert (plain - packed).abs().mean() < error
    assert encoder.backbone.blocks[0].qkv.weight in arithmetic._PACKED
    assert encoder.arithmetic == str(dtype).removeprefix('torch.')


def test_packed_weights_follow_the_layers_and_do_not_hinder_a_copy(encoder, monkeypatch):
    before = levels(encoder, torch.float32, monkeypatch)
    for other in copy.deepcopy(encoder), pickle.loads(pickle.dumps(encoder)):
        assert levels(other, torch.float32, monkeypatch).equal(before)
    encoder.load_state_dict({name: 2 * value for name, value in encoder.state_dict().items()})
    after = levels(encoder, torch.float32, monkeypatch)
    assert not after.allclose(before, atol=0.1)
    assert after.allclose(levels(encoder, None, monkeypatch), atol=0.01)


def test_an_encoder_that_is_unfrozen_gets_gradients(encoder, monkeypatch):
    levels(encoder.requires_grad_(True), torch.float32, monkeypatch).square().sum().backward()
    assert encoder.backbone.blocks[0].qkv.weight.grad.any()


@pytest.mark.parametrize(
    ('has', 'default', 'exact'),
    [
        (dict(cpu_name='AMD EPYC', avx512_f=True, avx512_bf16=True), torch.bfloat16, torch.float32),
        (dict(cpu_name='Intel Xeon', avx512_f=True, amx_bf16=True), torch.bfloat16, None),
        (dict(cpu_name='Intel Xeon', avx512_f=True), None, None),
        (dict(cpu_name='AMD EPYC', avx2=True), None, None),
        ({}, None, None),
    ],
)
def test_the_processor_decides(monkeypatch, has, default, exact):
    monkeypatch.setattr(torch.cpu, 'get_capabilities', lambda: has, raising=False)
    monkeypatch.setattr(arithmetic, 'works', lambda dtype: True)
    assert list(map(arithmetic.fastest_packing, (False, True))) == [default, exact]
    monkeypatch.setattr(arithmetic, 'works', lambda dtype: False)
    assert arithmetic.fastest_packing(False) is None


@pytest.mark.parametrize('product', [lambda *_: torch.ops.mkldnn.gone(), lambda x, *_: x])
def test_an_operator_that_is_gone_or_wrong_is_not_used(monkeypatch, product):
    monkeypatch.setattr(arithmetic, '_product', product)
    assert not arithmetic.works.__wrapped__(torch.float32)
