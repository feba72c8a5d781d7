"""Images a second and peak memory for each stage of a run, and where its time goes.

Arguments other than those below go to `train_em.py`. A thread samples the resident memory, and
what each working thread is doing, 50 times a second.
"""

import argparse
import json
import re
import subprocess
import sys
import threading
import time
from collections import Counter
from pathlib import Path
from types import FrameType

from loky import cpu_count

from mmseg_iaffinity.cli import main as iaffinity

# The innermost frame that matches decides.
KINDS = [
    ('superpixels', r'skimage/segmentation/|models/rules/superpixels\.py'),
    (
        'decoding and reading',
        r'/PIL/|mmseg_iaffinity/(formats/|engine/training/batches\.py|models/common/view\.py)',
    ),
    ('W&B', r'/wandb/'),
    (
        'scores to labels, and scoring',
        r'models/common/maps\.py:(best_class|_argmax|_contenders)|/evaluation/',
    ),
    (
        "the networks' arithmetic",
        r'mmseg_iaffinity/(ops/|recipes/|models/(?!common/maps))|_engine_run_backward|torch/optim/adam\.py',
    ),
]
PATTERNS = [(kind, re.compile(pattern)) for kind, pattern in KINDS]
OTHER = 'start-up, the Runner and the rest'


def stack_of(frame: FrameType | None) -> list[FrameType]:
    frames = []
    while frame:
        frames.append(frame)
        frame = frame.f_back
    return frames


def kind_of(frames: list[FrameType]) -> str:
    places = [f'{f.f_code.co_filename}:{f.f_code.co_name}' for f in frames]
    if any('importlib._bootstrap' in place or place.endswith(':__init__') for place in places):
        return OTHER
    return next((k for place in places for k, pattern in PATTERNS if pattern.search(place)), OTHER)


class Sampler(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.seconds: dict[str, float] = Counter()  # type: ignore[assignment]
        self.peaks: Counter[str] = Counter()
        self.stop = threading.Event()

    def run(self) -> None:
        last = time.perf_counter()
        while not self.stop.wait(0.02):
            frames = sys._current_frames()
            main = stack_of(frames[threading.main_thread().ident or 0])
            pool = [t.ident for t in threading.enumerate() if t.name.startswith('ThreadPool')]
            working = [stack_of(frames[ident]) for ident in pool if ident in frames] or [main]
            elapsed, last = time.perf_counter() - last, time.perf_counter()
            for stack in working:
                self.seconds[kind_of(stack)] += elapsed / len(working)
            running = (
                f
                for f in main
                if f.f_code.co_name == 'run' and f.f_code.co_filename.endswith('engine/stage.py')
            )
            if frame := next(running, None):
                name = frame.f_locals['self'].name
                resident = re.search(r'VmRSS:\s*(\d+)', Path('/proc/self/status').read_text())
                self.peaks[name] = max(self.peaks[name], int(resident[1]) if resident else 0)


def beside_busy(count: int, words: list[str], folder: Path) -> None:
    """Time the command alone, and then beside `count` processes that only spin."""
    from scaling import measure
    from timing import print_header, print_row

    alone = measure('train-em', *words, '--work-dir', folder / 'alone')[0]
    busy = [subprocess.Popen([sys.executable, '-c', 'while True: pass']) for _ in range(count)]
    try:
        beside = measure('train-em', *words, '--work-dir', folder / 'beside')[0]
    finally:
        for process in busy:
            process.kill()
            process.wait()
    print_header(f'On {cpu_count()} cores', 'alone, s', f'beside {count} busy, s', 'ratio')
    print_row(f'{alone:.0f}', f'{beside:.0f}', f'{beside / alone:.2f}')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument('--work-dir', type=Path, required=True, help='a new folder')
    parser.add_argument(
        '--busy', type=int, metavar='N', help='instead, time it alone and beside N busy processes'
    )
    args, rest = parser.parse_known_args()
    if args.work_dir.exists():
        parser.error('--work-dir must be new, or finished stages would be skipped')
    if args.busy:
        beside_busy(args.busy, rest, args.work_dir)
        return
    sampler = Sampler()
    sampler.start()
    status = iaffinity(['train-em', *rest, '--work-dir', str(args.work_dir)])
    sampler.stop.set()
    sampler.join()
    if status:
        sys.exit(status)
    from timing import print_header, print_row

    groups: dict[str, list[dict]] = {}
    for stage in json.loads((args.work_dir / 'results.json').read_text())['provenance']['stages']:
        groups.setdefault(re.sub(r'^step\d+-', '', stage['name']), []).append(stage)
    print_header('Stages, summed over the steps', 'stage', 'seconds', 'images a second', 'peak MB')
    for name, stages in groups.items():
        seconds, images = (
            sum(stage[key] or 0 for stage in stages) for key in ('seconds', 'images')
        )
        peak = max(sampler.peaks[stage['name']] for stage in stages) // 1024
        print_row(
            name,
            f'{seconds:.1f}',
            f'{images / seconds:,.0f}' if images and seconds else '-',
            peak or '-',
        )
    total = sum(sampler.seconds.values())
    print_header(f'Where the {total:.0f} s went', 'work', 'share')
    for kind, seconds in sorted(sampler.seconds.items(), key=lambda item: -item[1]):
        print_row(kind, f'{seconds / total:.1%}')


if __name__ == '__main__':
    main()
