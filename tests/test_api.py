"""`train` and `load_model`, from programs, threads and a notebook."""

import json
import logging
import os
import random
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
import torch
from kinds import generate
from mmengine import MMLogger
from support import results, weights

import mmseg_iaffinity
from mmseg_iaffinity import UserError, load_model, train


def process_state():
    root = logging.getLogger()
    return dict(
        logging=(root.level, list(root.handlers), MMLogger.get_current_instance()),
        warnings=(warnings.showwarning, list(warnings.filters)),
        signals=[signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        threads=(torch.get_num_threads(), cv2.getNumThreads()),
        streams=(sys.stdout, sys.stderr, sys.excepthook, sys.exit),
        random=(random.getstate(), np.random.get_state()[2], torch.get_rng_state().tolist()),
    )


@pytest.mark.slow
def test_it_gives_what_the_command_does_and_leaves_the_process_alone(tiny, finished, tmp_path):
    before, threads = process_state(), set(threading.enumerate())
    result = train(tiny, work_dir=tmp_path / 'first', seed=np.int64(0))
    assert result.model.segment(np.zeros((20, 30, 3), np.uint8)).shape == (20, 30)
    assert process_state() == before and set(threading.enumerate()) <= threads
    assert result.metrics == results(result.folder)['metrics'] == results(finished)['metrics']
    assert weights(result.folder) == weights(finished)
    assert str(tmp_path) not in (result.folder / 'results.json').read_text()
    with ThreadPoolExecutor(1) as pool:
        options = {'em.steps': 1, 'pairwise.iterations': 2}
        second = pool.submit(train, tiny, work_dir=tmp_path / 'first', options=options).result()
    assert {row['step'] for row in second.metrics} == {0, 1}


@pytest.mark.parametrize(
    ('arguments', 'message'),
    [
        (dict(config='folder_object'), 'Did you mean folder_objects?'),
        (dict(config={}), 'a name or a path'),
        (dict(data_root='nowhere'), 'no data folder nowhere'),
        (dict(seed=-1), 'seed must be 0 or more'),
        (dict(options=['em.steps=1']), 'options must be a dict'),
        (dict(options={'em.step': 1}), 'Did you mean steps?'),
        (dict(train_masks='nowhere'), 'There is no file or folder .*nowhere'),
    ],
)
def test_a_mistake_raises(tiny, tmp_path, arguments, message):
    with pytest.raises(UserError, match=message):
        train(**{'config': tiny, 'work_dir': tmp_path / 'run', **arguments})
    with pytest.raises(UserError, match='not a finished run'):
        load_model(tmp_path / 'run')


def test_importing_the_package_is_light():
    code = 'import sys, json, mmseg_iaffinity; print(json.dumps(list(sys.modules)))'
    loaded = json.loads(subprocess.check_output([sys.executable, '-c', code]))
    assert not {'torch', 'numpy', 'mmengine', 'PIL'} & set(loaded)
    assert mmseg_iaffinity.__all__ == ['UserError', 'load_model', 'train']


@pytest.mark.slow
def test_a_notebook_trains_scores_and_segments_in_three_statements(tmp_path, monkeypatch):
    from jupyter_client.manager import start_new_kernel

    generate(tmp_path / 'photos', 'cover', 24, 4)
    small = {'view.size': (96, 96), 'em.steps': 1, 'wandb.enabled': False}
    cells = [
        'from mmseg_iaffinity import train',
        f"result = train('folder_cover', data_root='photos', schedule_scale=0.2, options={small})",
        "print(result.metrics[-1]['miou'])",
        "result.model.segment('photos/images/0.png').shape",
    ]
    monkeypatch.setenv('JUPYTER_RUNTIME_DIR', str(tmp_path))
    monkeypatch.setenv('IPYTHONDIR', str(tmp_path / 'ipython'))
    monkeypatch.setenv('PATH', os.path.dirname(sys.executable), prepend=os.pathsep)
    manager, kernel = start_new_kernel(cwd=str(tmp_path))
    shown = []

    def show(message):
        content = message['content']
        shown[-1] += content.get('text', '') + content.get('data', {}).get('text/plain', '')

    try:
        for cell in cells:
            shown.append('')
            reply = kernel.execute_interactive(cell, output_hook=show, timeout=600)['content']
            assert reply['status'] == 'ok', reply
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
    assert 'left\r' in shown[1] and 'val mIoU' in shown[1] and 'OneDL' not in shown[1]
    assert float(shown[2]) > 50 and shown[3] == '(96, 96)'
