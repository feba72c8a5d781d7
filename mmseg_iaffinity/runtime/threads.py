"""Works through images on every core."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

from .launch import spare_cores

A = TypeVar('A')
B = TypeVar('B')
MOST_THREADS = {'cpu': 8, 'gpu': 4}  # that run a network: each holds a batch in the device's memory


@contextlib.contextmanager
def in_threads(
    work: Callable[[A], B], parts: Iterable[A], device: torch.device, runs_network: bool = True
) -> Iterator[Iterator[B]]:
    """Gives `work`'s result for each of `parts` in order, without gradients.

    On a CPU, each thread takes whole parts with torch single-threaded, which keeps every core busy
    through decoding too.
    """
    cores = torch.get_num_threads()
    gpu = torch.cuda.current_device() if device.type == 'cuda' else None
    threads = cores if device.type == 'cpu' else spare_cores()
    if runs_network:
        threads = min(threads, MOST_THREADS['cpu' if device.type == 'cpu' else 'gpu'])

    def one(part: A) -> B:
        if gpu is not None:
            torch.cuda.set_device(gpu)  # each thread has its own current device
        with torch.no_grad():
            return work(part)

    torch.set_num_threads(max(1, cores // threads))
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool.map(one, parts)
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(cores)
