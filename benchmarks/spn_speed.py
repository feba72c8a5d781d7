"""The scan against a torch loop and the memory limit. Uses a GPU where there is one."""

import argparse
import functools
import itertools
import math
import multiprocessing
import os
import signal
import statistics
from collections.abc import Callable

import torch
from timing import print_header, print_row, race
from torch import Tensor

from mmseg_iaffinity.ops import normalize_gates, reference, spatial_propagate

DEVICE = 'cuda' if torch.cuda.is_available() else 'cpu'
Shape = tuple[int, int, int, int]
CASES: list[tuple[Shape, bool]] = [
    ((1, 32, 188, 250), False),
    ((10, 32, 64, 64), False),
    ((4, 21, 80, 80), False),
    ((4, 21, 80, 80), True),
]
LOOP = reference.spatial_propagate_reference


def make_inputs(shape: Shape, shared: bool, channels_last: bool = False) -> tuple[Tensor, Tensor]:
    n, c, h, w = shape
    layout = torch.channels_last if channels_last else torch.contiguous_format
    x = torch.randn(shape, device=DEVICE).contiguous(memory_format=layout)
    gates = torch.rand(n, 12 * (1 if shared else c), h, w, device=DEVICE) / 3
    gates = gates.contiguous(memory_format=layout).view(n, 4, 3, -1, h, w)
    return x.requires_grad_(), gates.requires_grad_()


def caller(op: Callable, x: Tensor, gates: Tensor, backward: bool) -> Callable[[], object]:
    if not backward:
        return torch.no_grad()(lambda: op(x, gates))
    grad = torch.randn(len(x), 4, *x.shape[1:], device=DEVICE)
    return lambda: torch.autograd.grad(op(x, gates), (x, gates), grad)


def name_of(shape: Shape, shared: bool) -> str:
    return f'{shape}{", shared" if shared else ""}'


def _compile(case: tuple[Shape, bool]) -> None:
    os.setsid()  # so that the compiler's own children can be stopped with it
    for backward in False, True:
        caller(torch.compile(LOOP, dynamic=False), *make_inputs(*case), backward)()


def compiles_within(seconds: float, case: tuple[Shape, bool]) -> bool:
    """Try in another process. If it finishes, this one finds the kernels in torch's cache."""
    if seconds <= 0:
        return False
    process = multiprocessing.get_context('spawn').Process(target=_compile, args=(case,))
    process.start()
    process.join(seconds)
    if process.is_alive() and process.pid:
        os.killpg(process.pid, signal.SIGKILL)
        process.join()
    return process.exitcode == 0


def scan_tables(compile_seconds: float) -> None:
    source = torch.ones(1 << 26, device=DEVICE)
    copy = functools.partial(torch.ones_like(source).copy_, source)
    # Compiling unrolls the loop, so if one shape is too slow, those with more lines are too.
    by_lines = sorted(CASES, key=lambda case: sum(case[0][2:]))
    compiled = list(itertools.takewhile(lambda c: compiles_within(compile_seconds, c), by_lines))
    if compile_seconds > 0 and len(compiled) < len(CASES):
        slow = name_of(*by_lines[len(compiled)])
        print(f'torch.compile did not finish the loop for {slow} in {compile_seconds:g} s')
    for backward in False, True:
        columns = 'ours', 'loop', 'compiled loop', 'limit', 'copy GB/s', 'loop / ours'
        title = 'Forward with backward, ms' if backward else 'Forward, ms'
        print_header(title, 'shape', *columns, 'limit / ours', 'channels-last / contiguous')
        speedups = []
        for case in CASES:
            x, gates = make_inputs(*case)
            ops: dict[str, Callable] = {'ours': spatial_propagate, 'loop': LOOP}
            if case in compiled:
                ops['compiled'] = torch.compile(LOOP, dynamic=False)
            calls = {name: caller(op, x, gates, backward) for name, op in ops.items()}
            last = caller(spatial_propagate, *make_inputs(*case, channels_last=True), backward)
            ms = race({**calls, 'last': last, 'copy': copy}, rounds=7)
            bytes_per_ms = 2 * source.nbytes / ms['copy']
            limit = (3 if backward else 1) * (5 * x.nbytes + gates.nbytes) / bytes_per_ms
            speedups.append(ms['loop'] / ms['ours'])
            print_row(
                name_of(*case),
                f'{ms["ours"]:.1f}',
                f'{ms["loop"]:.0f}',
                f'{ms["compiled"]:.0f}' if 'compiled' in ms else '-',
                f'{limit:.1f}',
                f'{bytes_per_ms / 1e6:.0f}',
                f'{speedups[-1]:.0f}',
                f'{limit / ms["ours"]:.2f}',
                f'{ms["last"] / ms["ours"]:.2f}',
            )
        print(f'\nGeometric mean of loop / ours: {statistics.geometric_mean(speedups):.1f}')


def growth_table() -> None:
    print_header('Ten times the pixels, with backward', 'shape', 'larger', 'time / time')
    for shape, shared in CASES:
        n, c, h, w = shape
        larger = n, c, round(h * math.sqrt(10)), round(w * math.sqrt(10))
        sizes = {'small': shape, 'large': larger}
        ms = race(
            {k: caller(spatial_propagate, *make_inputs(s, shared), True) for k, s in sizes.items()}
        )
        print_row(name_of(shape, shared), larger, f'{ms["large"] / ms["small"]:.1f}')


def layer(
    fused: bool, x: Tensor, raw: Tensor, regions: Tensor, mode: str, merge: str, passes: int
) -> object:
    if fused:
        gates, smoothness = normalize_gates(raw, mode, regions)
    else:
        gates = reference.normalize_reference(raw, mode)
        smoothness = reference.smoothness_reference(gates, regions)
    out = x
    for _ in range(passes):
        if fused:
            out = spatial_propagate(out, gates, merge)
        else:
            out = reference.merge_directions(spatial_propagate(out, gates), merge)
    return torch.autograd.grad(out.square().mean() + smoothness, raw)


def layer_table() -> None:
    title = 'Normalise, scan, merge and smoothness, with backward, ms'
    print_header(title, 'layer', 'shape', 'fused', 'our scan, the rest in torch', 'ratio')
    for name, shape, shared, options in [
        ('paper', (10, 21, 81, 81), False, ('signed', 'max', 1)),
        ('lite', (4, 21, 80, 80), True, ('softmax', 'mean', 2)),
    ]:
        x, raw = make_inputs(shape, shared)
        cells = torch.arange(shape[2], device=DEVICE) // 7
        regions = (cells[:, None] * 12 + cells).expand(len(x), -1, -1)
        arguments = x.detach(), raw, regions, *options
        ms = race({k: functools.partial(layer, k == 'fused', *arguments) for k in ('fused', 'not')})
        times = ms['fused'], ms['not'], ms['not'] / ms['fused']
        print_row(name, name_of(shape, shared), *(f'{value:.1f}' for value in times))


def huge() -> None:
    """Forward only, on an output of more than 2^31 elements (11 GB in all)."""
    x, gates = (t.detach() for t in make_inputs((1, 8200, 256, 256), shared=True))
    out = spatial_propagate(x, gates)
    for channels in slice(0, 2), slice(-2, None):
        torch.testing.assert_close(out[:, :, channels], LOOP(x[:, channels], gates))
    print(f'{out.numel():,} elements: the first and last channels match the reference')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--compile-seconds', type=float, default=60, help='0 skips torch.compile')
    parser.add_argument('--huge', action='store_true', help=huge.__doc__)
    args = parser.parse_args()
    print(f'torch {torch.__version__} on {DEVICE}, {torch.get_num_threads()} threads')
    if args.huge:
        huge()
        return
    scan_tables(args.compile_seconds)
    growth_table()
    layer_table()


if __name__ == '__main__':
    main()
