"""Mixed precision on a CPU."""

import pytest
import torch
from support import results, scores, succeed

from mmseg_iaffinity.engine.chain import build_chain
from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.context import Context
from mmseg_iaffinity.runtime.devices import cpu_has_bfloat16


def pretend(monkeypatch, bfloat16):
    """torch emulates bfloat16 where it has to, so these tests run on any CPU."""
    found = {'avx512_bf16': bfloat16}
    monkeypatch.setattr(torch.cpu, 'get_capabilities', lambda: found, raising=False)


@pytest.mark.parametrize('has', [True, False])
def test_an_older_torch_can_tell_of_bfloat16_too(monkeypatch, has):
    monkeypatch.delattr(torch.cpu, 'get_capabilities', raising=False)
    for name in '_is_avx512_supported', '_is_avx512_bf16_supported':
        monkeypatch.setattr(torch.cpu, name, lambda: has, raising=False)
    assert cpu_has_bfloat16() is has


@pytest.mark.slow
def test_a_run_moves_to_a_cpu_without_bfloat16(tiny, tmp_path, monkeypatch):
    words = tiny, '--work-dir', tmp_path / 'run', '--cfg-options', 'amp=True', 'em.steps=1'
    pretend(monkeypatch, True)
    succeed('make-seeds', *words)
    pretend(monkeypatch, False)
    printed = succeed('train-em', *words)
    assert 'computes in float32' in printed and 'step0-classifier-net' not in printed
    stages = results(tmp_path / 'run')['provenance']['stages']
    amp = {stage['name']: stage['device'].endswith('amp') for stage in stages}
    assert amp['step0-classifier-net'] and not amp['step1-unary-net']
    succeed('export-labels', *words, '--out', tmp_path / 'labels')


def test_the_stages_of_mixed_precision_are_the_same_on_a_gpu(tiny, monkeypatch):
    pretend(monkeypatch, True)
    settings = load_settings(str(tiny), {'amp': True})
    chains = [build_chain(Context(settings, device=torch.device(d))) for d in ('cpu', 'meta')]
    assert [s.fingerprint for s in chains[0]] == [s.fingerprint for s in chains[1]]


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
