"""Mixed precision on a CPU."""

import pytest
import torch
from support import refuse, scores, succeed


def pretend(monkeypatch, bfloat16):
    """torch emulates bfloat16 where it has to, so these tests run on any CPU."""
    found = {'avx512_bf16': bfloat16}
    monkeypatch.setattr(torch.cpu, 'get_capabilities', lambda: found, raising=False)


def test_a_cpu_without_bfloat16_is_refused(tiny, tmp_path, monkeypatch):
    pretend(monkeypatch, False)
    message = refuse('train-em', tiny, '--work-dir', tmp_path, '--cfg-options', 'amp=True')
    assert 'bfloat16' in message and 'amp=False' in message


@pytest.mark.slow
def test_a_run_computes_in_bfloat16_and_learns_what_it_does_in_float32(
    tiny, finished, tmp_path, monkeypatch
):
    pretend(monkeypatch, True)
    seen = set()

    def note(module, inputs, output):
        if isinstance(module, torch.nn.Conv2d) and output.requires_grad:
            seen.add(output.dtype)

    with torch.nn.modules.module.register_module_forward_hook(note):
        succeed('train-em', tiny, '--work-dir', tmp_path, '--cfg-options', 'amp=True')
    assert torch.bfloat16 in seen
    weights = torch.load(tmp_path / 'model.pth', weights_only=True)['state_dict'].values()
    assert {w.dtype for w in weights if w.is_floating_point()} == {torch.float32}
    assert scores(tmp_path, 'train') == pytest.approx(scores(finished, 'train'), abs=3)
