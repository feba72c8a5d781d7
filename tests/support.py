"""Runs commands as a user would, and reads what they leave."""

import contextlib
import io
import json
import struct
import sys
from pathlib import Path

from mmseg_iaffinity.cli import main

PROGRAM = [sys.executable, '-m', 'mmseg_iaffinity']
PAPER_ON_LITE = str(Path(__file__).with_name('paper_on_lite.py'))


def command(*words):
    """The exit status, and all that was printed."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        status = main([str(word) for word in words])
    return status, printed.getvalue()


def succeed(*words):
    status, printed = command(*words)
    assert status == 0, printed
    return printed


def logged(*words):
    """What a command that succeeds adds to the log of its --work-dir."""
    log = Path(words[words.index('--work-dir') + 1], 'train.log')
    start = log.stat().st_size if log.exists() else 0
    succeed(*words)
    return log.read_bytes()[start:].decode()


def refuse(*words):
    """The one message of a command that must exit with 2."""
    status, printed = command(*words)
    assert status == 2 and printed.count('error: ') == 1 and 'Traceback' not in printed, printed
    return printed.partition('error: ')[2]


def results(run):
    return json.loads((run / 'results.json').read_text())


def latest(run):
    """Where the results of its last command lie."""
    return run / 'unfinished' if (run / 'unfinished').exists() else run


def scores(run, split='val', measure='miou'):
    rows = results(latest(run))['metrics']
    return {(row['step'], row['stage']): row[measure] for row in rows if row['split'] == split}


def weights(run):
    import torch

    state = torch.load(run / 'model.pth', weights_only=True)['state_dict']
    return {name: value.numpy().tobytes() for name, value in state.items()}


def wandb_records(folder):
    """The messages of every `.wandb` file below `folder`, which are LevelDB logs."""
    from wandb.proto.wandb_internal_pb2 import Record

    records = []
    for path in sorted(folder.glob('wandb/offline-run-*/*.wandb')):
        data, at, message = path.read_bytes(), 7, b''
        while at + 7 <= len(data):
            if (left := -at % 32768) and left < 7:
                at += left
                continue
            _, size, kind = struct.unpack_from('<IHB', data, at)
            message += data[at + 7 : at + 7 + size]
            at += 7 + size
            if kind in (1, 4):  # a whole message, or its last part
                records.append(Record.FromString(message))
                message = b''
    return records


def wandb_history(folder):
    return [
        {item.key or '.'.join(item.nested_key): json.loads(item.value_json) for item in items}
        for record in wandb_records(folder)
        if (items := record.history.item)
    ]


def vgg16_caffe():
    """Random tensors under the names and shapes of `open-mmlab://vgg16_caffe`."""
    import torch

    torch.manual_seed(0)
    numbers = 0, 2, 5, 7, 10, 12, 14, 17, 19, 21, 24, 26, 28, 31, 33
    widths = 3, 64, 64, 128, 128, *[256] * 3, *[512] * 6, 1024, 1024
    state = {}
    for number, narrow, wide in zip(numbers, widths, widths[1:]):
        kernel = 1 if number == 33 else 3
        scale = (2 / narrow) ** 0.5 / kernel / (60 if number == 0 else 1)
        state[f'features.{number}.weight'] = torch.randn(wide, narrow, kernel, kernel) * scale
        state[f'features.{number}.bias'] = torch.zeros(wide)
    return state
