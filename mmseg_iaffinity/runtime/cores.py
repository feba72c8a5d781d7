"""How many cores this process may use, and how its threads wait for them."""

import contextlib
import ctypes
import itertools
import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

STAT = Path('/proc/stat')
PERIOD = 0.5  # seconds between looks at the machine's load
CROWD = 0.25  # of a core: less than this from other programs is not worth giving way to


def _quotas(groups: Path, membership: Path) -> Iterator[float]:
    """In cores, for this process's control group and those above it."""
    lines = membership.read_text().splitlines() if membership.is_file() else []
    own = {line.split(':', 2)[-1].strip('/') for line in lines}
    for place in {
        Path(),
        *(parent for name in own for parent in (Path(name), *Path(name).parents)),
    }:
        first_version = [groups / 'cpu' / place / f'cpu.cfs_{n}_us' for n in ('quota', 'period')]
        for files in [groups / place / 'cpu.max'], first_version:
            try:
                quota, period = map(int, ' '.join(file.read_text() for file in files).split())
            except (OSError, ValueError):  # there is no such group, or its quota is 'max'
                continue
            yield from [quota / period] if quota > 0 else []


def usable_cores(
    groups: Path = Path('/sys/fs/cgroup'), membership: Path = Path('/proc/self/cgroup')
) -> int:
    """Those of the process's affinity, or fewer if a container's quota allows fewer."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count() or 1
    return min([own, *map(math.ceil, _quotas(groups, membership))])


def busy_seconds(cpus: set[int], stat: Path = STAT) -> float:
    """The time that all programs have run on these processors."""
    names, lines = (
        {f'cpu{number}' for number in cpus},
        map(str.split, stat.read_text().splitlines()),
    )
    ticks = sum(sum(map(int, line[1:4])) for line in lines if line and line[0] in names)
    return ticks / os.sysconf('SC_CLK_TCK')


def _loads(stop: threading.Event) -> Iterator[float]:
    """The cores that other programs took of ours, in each period."""
    cpus, before = os.sched_getaffinity(0), None
    while True:
        now = time.monotonic(), busy_seconds(cpus) - time.process_time()
        if before:
            yield (now[1] - before[1]) / (now[0] - before[0])
        before = now
        if stop.wait(PERIOD):
            return


@contextlib.contextmanager
def short_spins() -> Iterator[None]:
    """Meanwhile, torch's threads sleep soon when they wait.

    GNU OpenMP reads its way of waiting only once. But it spins briefly whenever it has more threads
    than there are processors (see GOMP_SPINCOUNT in its manual), so this keeps a team that sleeps.
    """
    library, over = ctypes.CDLL(None), threading.Event()

    def keep_team() -> None:
        if start := getattr(library, 'GOMP_parallel', None):
            start(library.getpid, None, len(os.sched_getaffinity(0)) + 1, 0)
            over.wait()  # a team ends with its thread

    keeper = threading.Thread(target=keep_team, name='sleeping-team', daemon=True)
    keeper.start()
    try:
        yield
    finally:
        over.set()
        keeper.join()


def _give_way(stop: threading.Event) -> None:
    """Spinning is quickest on idle cores, and far the slowest on shared ones. Results are alike."""

    def is_crowded(load: float) -> bool:
        threads = getattr(sys.modules.get('torch'), 'get_num_threads', int)()
        return threads > 1 and threads + load > len(os.sched_getaffinity(0)) + CROWD

    for crowded, periods in itertools.groupby(_loads(stop), is_crowded):
        with short_spins() if crowded else contextlib.nullcontext():
            for _ in periods:
                pass


@contextlib.contextmanager
def share_the_machine() -> Iterator[None]:
    """Limit the threads, and give way to other programs, as far as the user has not chosen."""
    stop, settings = threading.Event(), os.environ.keys()
    if 'torch' not in sys.modules:  # or else we are part of someone else's program
        chosen = settings & {'OMP_NUM_THREADS', 'MKL_NUM_THREADS'}
        if not chosen and (cores := usable_cores()) < (os.cpu_count() or 1):
            os.environ['OMP_NUM_THREADS'] = str(cores)  # read once, as torch is imported
        if not settings & {'OMP_WAIT_POLICY', 'GOMP_SPINCOUNT'} and os.access(STAT, os.R_OK):
            threading.Thread(target=_give_way, args=[stop], name='give-way', daemon=True).start()
    try:
        yield
    finally:
        stop.set()
