"""How many threads torch starts, and how they wait."""

import os
import sys

from loky import cpu_count  # it heeds the process's affinity and a container's quota

# Before a waiting thread sleeps. The default of 300,000 is very slow beside a busy program.
SPINS = 2000


def share_the_machine() -> None:
    """Limit torch's threads and their spinning, as far as the user has not chosen.

    OpenMP reads both settings once, as torch is imported.
    """
    if 'torch' in sys.modules:  # we are part of someone else's program
        return
    chosen = os.environ.keys() & {'OMP_NUM_THREADS', 'MKL_NUM_THREADS'}
    if not chosen and (cores := cpu_count()) < (os.cpu_count() or 1):
        os.environ['OMP_NUM_THREADS'] = str(cores)
    if 'OMP_WAIT_POLICY' not in os.environ:
        os.environ.setdefault('GOMP_SPINCOUNT', str(SPINS))
