"""What the speed benchmarks share."""

import statistics
import time
from collections.abc import Callable, Mapping

import torch


def _wait() -> None:
    if torch.cuda.is_available():
        torch.cuda.synchronize()


def race(
    contenders: Mapping[str, Callable[[], object]], rounds: int = 5, seconds: float = 0.15
) -> dict[str, float]:
    """Median milliseconds a call. Contenders take turns, so a busy moment hits them alike."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, call in contenders.items():
            call()
            deadline = time.perf_counter() + seconds
            while True:
                _wait()
                start = time.perf_counter()
                call()
                _wait()
                times[name].append(time.perf_counter() - start)
                if time.perf_counter() > deadline:
                    break
    return {name: statistics.median(found) * 1e3 for name, found in times.items()}


def print_row(*cells: object) -> None:
    print('| ' + ' | '.join(map(str, cells)) + ' |', flush=True)


def print_header(title: str, *cells: str) -> None:
    print(f'\n{title}\n')
    print_row(*cells)
    print('|' + '---|' * len(cells))
