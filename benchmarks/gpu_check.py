"""Tries the op and one short step of voc_vgg16.py on this machine, and prints a report to share.

It needs no network: the images are generated, and the weights are random.
"""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mmseg_iaffinity.resources import ROOT
from mmseg_iaffinity.runtime.stack import import_stack

NETWORKS = 'classifier', 'unary', 'confidence', 'pairwise'
LIMITS = dict(tests=200, benchmark=130, step=120)  # seconds; with two steps, under ten minutes


@dataclass
class Check:
    name: str
    outcome: str
    seconds: float = 0
    details: str = ''

    @property
    def failed(self) -> bool:
        return self.outcome.startswith('FAILED')


def attempt(name: str, words: Sequence[object], limit: float, lines: int) -> Check:
    """Run Python with `words`, and keep the last `lines` of its output, or more if it fails."""
    print(f'{name} ...', flush=True)
    start, env = time.perf_counter(), {**os.environ, 'HF_HUB_OFFLINE': '1'}
    command = [sys.executable, '-u', *map(str, words)]
    try:
        done = subprocess.run(
            command,
            cwd=ROOT,
            env=env,
            timeout=limit,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        outcome = f'FAILED with status {done.returncode}' if done.returncode else 'passed'
        output = done.stdout
    except subprocess.TimeoutExpired as error:
        outcome, output = f'FAILED to end in {limit} s', error.stdout or b''
    said = output.decode(errors='replace').strip().splitlines()
    kept = said[len(said) - min(len(said), lines if outcome == 'passed' else 40) :]
    return Check(name, outcome, time.perf_counter() - start, '\n'.join(kept))


def step_options(on_gpu: bool) -> list[str]:
    """A GPU takes the real crops and batches, which shows that they fit in its memory."""
    from mmseg_iaffinity.datasets.generated import CLASSES

    options = ['dataset.train=train', f'dataset.classes=[{",".join(CLASSES)}]', 'em.steps=1']
    options += ['pretrained.vgg16=random', 'wandb.enabled=False', 'seeds.scales=[0.5,1]']
    options += [f'{name}.iterations={20 if on_gpu else 2}' for name in NETWORKS]
    for name in () if on_gpu else ('classifier', 'unary', 'pairwise'):
        options += [f'{name}.pipeline.1.crop_size=(65,65)', f'{name}.batch_size=2']
    return options + ['workers=0'] * (not on_gpu)


def one_step(folder: Path, device: str, amp: bool) -> Check:
    run = folder / ('amp' if amp else 'plain')
    words = ['tools/train_em.py', 'voc_vgg16', '--data-root', folder / 'data', '--work-dir', run]
    words += ['--device', device, '--cfg-options', *step_options(device == 'cuda'), f'amp={amp}']
    check = attempt(f'One step of voc_vgg16{", with amp" * amp}', words, LIMITS['step'], 0)
    for name in () if check.failed else NETWORKS:
        (stage,) = run.glob(f'stages/step?-{name}-net-*')
        first, *_, last = (
            point['loss'] for point in json.loads((stage / 'curve.json').read_text())
        )
        seconds = json.loads((stage / 'stage.json').read_text())['seconds']
        check.details += f'{name}: loss {first:.3g} to {last:.3g}, {math.ceil(seconds)} s\n'
    return check


def report(about: dict[str, str], checks: Sequence[Check], scratch: Path) -> str:
    """Markdown, with none of the user's folders in it."""
    lines = ['### mmseg_iaffinity: make gpu-check', '']
    lines += [f'- {name}: {value}' for name, value in about.items()]
    for check in checks:
        lines += ['', f'**{check.name}: {check.outcome}** ({check.seconds:.0f} s)']
        lines += ['```', check.details.strip(), '```'] if check.details else []
    text = '\n'.join(lines)
    for place, name in (scratch, '<TEMP>'), (ROOT, '.'), (Path.home(), '~'):
        text = re.sub(rf'{re.escape(str(place))}\b', name, text) if place.name else text
    return text


def main() -> int:
    import_stack()
    import torch

    from mmseg_iaffinity.datasets.generated import generate
    from mmseg_iaffinity.ops.spatial_propagation import why_no_kernel
    from mmseg_iaffinity.runtime import provenance
    from mmseg_iaffinity.runtime.devices import cpu_has_bfloat16, device_name, why_no_cuda

    problem, has_card = why_no_cuda(torch.device('cuda'))
    device = torch.device('cpu' if problem else 'cuda')
    if problem:
        print(f'There is no usable GPU, so this checks the CPU. {problem}')
    no_kernel = why_no_kernel(device)
    checks = [
        Check('The GPU', 'FAILED' if has_card else 'none found', details=problem)
        if problem
        else Check('The GPU', 'passed', details=f'capability {torch.cuda.get_device_capability()}'),
        Check('The native kernel', 'FAILED' if no_kernel else 'loaded', details=no_kernel or ''),
    ]
    tests = '-m', 'pytest', '-q', '--no-header', '-p', 'no:cacheprovider', 'tests/ops'
    checks.append(attempt("The op's tests", tests, LIMITS['tests'], 1))
    benchmark = 'benchmarks/spn_speed.py', '--compile-seconds', 0
    checks.append(attempt("The op's benchmark", benchmark, LIMITS['benchmark'], 60))
    with tempfile.TemporaryDirectory(prefix='iaffinity-') as name:
        folder = Path(name)
        count, side = (4, 67) if problem else (32, 451)
        generate(folder / 'data', {'train': count, 'val': 2}, side)
        checks.append(one_step(folder, device.type, amp=False))
        if problem and not cpu_has_bfloat16():
            checks.append(Check('One step with amp', 'skipped, as this CPU has no bfloat16'))
        else:
            checks.append(one_step(folder, device.type, amp=True))
    machine, versions = provenance.hardware(), provenance.package_versions()
    about = {
        'Device': f'{device_name(device)}, with {machine["cpu"]} on {machine["system"]}',
        'Commit': str(provenance.code_version()['commit']),
        'Packages': ', '.join(f'{name} {version}' for name, version in versions.items()),
    }
    print(f'\nYou can paste the rest into an issue.\n\n{report(about, checks, folder)}')
    return int(any(check.failed for check in checks))


if __name__ == '__main__':
    sys.exit(main())
