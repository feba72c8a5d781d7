"""Imports OpenMMLab quietly, and puts back what it changes in the process."""

import contextlib
import importlib
import io
import multiprocessing
import random
import sys
from collections.abc import Iterator

from ..errors import UserError
from .plugins import OUR_MODULES


def import_stack(*modules: str) -> None:
    """Import OpenMMLab, or only `modules` of it, without the notices that it prints."""
    # A registry would import mmseg's data sets later, aloud.
    modules = modules or (*OUR_MODULES, 'mmseg_iaffinity.recipes', 'mmseg.datasets')
    if sys.modules.keys() >= set(modules):
        return  # and leave the streams alone, as another thread may be printing
    noise = io.StringIO()
    try:
        with contextlib.redirect_stdout(noise), contextlib.redirect_stderr(noise):
            for name in modules:
                importlib.import_module(name)
    except ImportError as error:
        if any(name in str(error) for name in ('libGL', 'libgthread', 'libglib', 'libxcb')):
            raise UserError(
                f'OpenCV cannot load ({error}). Run `apt-get install libgl1 libglib2.0-0`, or '
                '`pip uninstall opencv-python && pip install opencv-python-headless`.'
            ) from None
        raise


@contextlib.contextmanager
def borrowed_process() -> Iterator[None]:
    """Afterwards, the random states, thread counts and current loggers are the caller's again."""
    import cv2
    import numpy as np
    import torch
    from mmengine import DefaultScope, MessageHub, MMLogger
    from mmengine.visualization import Visualizer

    # mmengine's current instance of each of these is the one that was made last.
    tables = [kind._instance_dict for kind in (MMLogger, MessageHub, DefaultScope, Visualizer)]
    instances = [dict(table) for table in tables]
    states, threads = (random.getstate(), np.random.get_state()), cv2.getNumThreads()
    start_method = multiprocessing.get_start_method(allow_none=True)
    try:
        with torch.random.fork_rng(range(torch.cuda.device_count() * torch.cuda.is_initialized())):
            yield
    finally:
        for table, before in zip(tables, instances):
            table.clear()
            table.update(before)
        random.setstate(states[0])
        np.random.set_state(states[1])
        cv2.setNumThreads(threads)
        multiprocessing.set_start_method(start_method, force=True)
