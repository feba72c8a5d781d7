"""What can be shown of the GPU kernel without a GPU."""

import ctypes
import os
import shutil
import subprocess
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from mmseg_iaffinity.ops import cpu, cuda, native, spatial_propagate_reference

CSRC = Path(native.__file__).with_name('csrc')
needs_nvcc = pytest.mark.skipif(not shutil.which('nvcc'), reason='no nvcc')
# N, C, G, H, W, threads, shared bytes, blocks. They reach every tile size, and the workspace.
CASES = [
    (1, 1, 1, 1, 1, 4, 49152, 4),
    (2, 2, 2, 9, 19, 4, 49152, 3),
    (1, 3, 1, 17, 5, 32, 49152, 2),
    (1, 2, 1, 11, 13, 3, 1400, 5),
    (1, 2, 2, 13, 11, 5, 900, 2),
    (1, 1, 1, 7, 13, 2, 610, 1),
    (1, 2, 1, 3, 40, 6, 16, 3),
]


def build(folder, *flags):
    source, program = Path(__file__).with_name('cuda_on_host.cpp'), folder / 'program'
    words = [os.environ.get('CXX', 'c++'), '-std=c++20', '-O1', '-pthread', f'-I{CSRC}', *flags]
    subprocess.run([*words, source, '-o', program], check=True)
    return program


def run_on_host(program, case):
    n, c, g, h, w = case[:5]
    torch.manual_seed(0)
    x, grad = torch.randn(n, c, h, w, requires_grad=True), torch.randn(n, 4, c, h, w)
    gates = (torch.rand(n, 4, 3, g, h, w) / 2 - 0.15).requires_grad_()
    states = spatial_propagate_reference(x, gates)
    expected = [states, *torch.autograd.grad(states, (x, gates), grad)]
    given = b''.join(tensor.detach().numpy().tobytes() for tensor in (x, gates, grad))
    done = subprocess.run([program, *map(str, case)], input=given, capture_output=True, timeout=120)
    if b'unexpected memory mapping' in done.stderr:
        pytest.skip("this kernel's address randomisation is too wide for the sanitizer")
    return done, torch.cat([tensor.detach().flatten() for tensor in expected])


@pytest.mark.parametrize('sanitizer', ['thread', 'address,undefined'])
def test_kernel_body_on_host_threads(tmp_path, sanitizer):
    program = build(tmp_path, f'-fsanitize={sanitizer}', '-fno-sanitize-recover=all')
    for case in CASES:
        done, expected = run_on_host(program, case)
        assert (done.returncode, done.stderr) == (0, b''), case
        found = torch.frombuffer(bytearray(done.stdout), dtype=torch.float32)
        assert_close(found, expected, rtol=1e-4, atol=1e-4)


def test_the_sanitizer_would_see_a_missing_barrier(tmp_path):
    done, _ = run_on_host(build(tmp_path, '-fsanitize=thread', '-DWITHOUT_BARRIERS'), CASES[1])
    assert b'data race' in done.stderr


@needs_nvcc
def test_setup_built_the_kernel_and_it_plans_any_line_length():
    kernel = native.require('cuda')
    plans = []
    for side in 250, 700, 100_000:
        problem = native.CudaProblem(n=2, c=3, g=3, h=8, w=side, item_size=4)
        plans.append((kernel.spn_cuda_plan(problem) > 0, problem.tile, problem.blocks))
    assert plans == [(False, 8, 24), (False, 2, 24), (True, 8, 24)]


@needs_nvcc
def test_a_failed_launch_is_reported():
    error = native.require('cuda').spn_cuda_launch(native.CudaProblem(), 9999, ctypes.c_void_p())
    assert error and error.decode().isprintable()


@pytest.mark.parametrize('fault', [0, 0.01])
def test_self_check_tells_a_wrong_kernel_from_a_right_one(monkeypatch, fault):
    def backward(x, gates, states, grad):
        grad_x, grad_gates = cpu.backward(x, gates, None, grad, None)
        return grad_x, grad_gates + fault

    monkeypatch.setattr(cuda, 'forward', lambda x, gates: cpu.forward(x, gates, None)[0])
    monkeypatch.setattr(cuda, 'backward', backward)
    monkeypatch.setattr(cuda, 'library', lambda device_type: object())
    monkeypatch.setattr(torch.cuda, 'get_device_capability', lambda device: (8, 0))
    with torch.inference_mode():
        reason = cuda.why_unusable.__wrapped__(torch.device('cpu'))
    assert 'disagrees' in reason if fault else reason is None


@pytest.mark.skipif(not torch.cuda.is_available(), reason='no GPU')
def test_on_a_gpu_and_a_side_stream():
    with torch.cuda.stream(torch.cuda.Stream()):
        assert cuda.why_unusable.__wrapped__(torch.device('cuda', 0)) is None
