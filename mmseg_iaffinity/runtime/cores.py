"""How many cores this process may use, and how its threads wait for them."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

# Before a waiting thread sleeps. The default of 300,000 is very slow beside a busy program.
SPINS = 2000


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


def share_the_machine() -> None:
    """Limit torch's threads and their spinning, as far as the user has not chosen.

    OpenMP reads both settings once, as torch is imported.
    """
    if 'torch' in sys.modules:  # we are part of someone else's program
        return
    chosen = os.environ.keys() & {'OMP_NUM_THREADS', 'MKL_NUM_THREADS'}
    if not chosen and (cores := usable_cores()) < (os.cpu_count() or 1):
        os.environ['OMP_NUM_THREADS'] = str(cores)
    if 'OMP_WAIT_POLICY' not in os.environ:
        os.environ.setdefault('GOMP_SPINCOUNT', str(SPINS))
