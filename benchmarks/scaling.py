"""Time and memory of checking and labelling, on small generated images and ten times as many."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import print_header, print_row

from mmseg_iaffinity.datasets.generated import generate

OPTIONS = 'view.size=(64,64)', 'em.steps=1', 'wandb.enabled=False'


def measure(*words: object) -> tuple[float, float]:
    """The seconds and peak megabytes of one command."""
    start = time.perf_counter()
    command = [sys.executable, '-m', 'mmseg_iaffinity', *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f'{words[0]} failed')
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--images', type=int, default=3_000, help='the smaller number')
    counts = [parser.parse_args().images * factor for factor in (1, 10)]
    found: dict[str, list[float]] = {}
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            data, run = Path(folder, 'data'), Path(folder, 'run')
            generate(data, {'train': count, 'val': 8}, 64)
            words = 'demo', '--data-root', data, '--cfg-options', *OPTIONS
            check = measure('check-data', *words)
            peak = measure('train-em', *words, '--work-dir', run, '--schedule-scale', 0.2)[1]
            stages = json.loads((run / 'results.json').read_text())['provenance']['stages']
        labelling = sum(stage['seconds'] for stage in stages if not stage['name'].endswith('-net'))
        names = 'check-data, s', 'check-data, MB', 'every stage but training, s', 'the run, MB'
        for name, value in zip(names, (*check, labelling, peak)):
            found.setdefault(name, []).append(value)
    print_header('Ten times the images', '', *(f'{count:,}' for count in counts), 'ratio')
    for name, (small, large) in found.items():
        print_row(name, f'{small:.0f}', f'{large:.0f}', f'{large / small:.1f}')


if __name__ == '__main__':
    main()
