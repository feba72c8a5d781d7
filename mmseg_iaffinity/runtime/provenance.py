"""What a result records of where it came from. It names no user and no place."""

import functools
import json
import platform
import re
import subprocess
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path, PurePath
from typing import Any

from .. import __version__
from ..resources import ROOT

PACKAGES = (
    *('torch', 'numpy', 'scikit-image', 'pillow', 'wandb', 'mmsegmentation', 'mmengine', 'mmcv'),
    *('onedl-mmsegmentation', 'onedl-mmengine', 'onedl-mmcv'),
)
PLACES = {
    'data_root': '<DATA_ROOT>',
    'data-root': '<DATA_ROOT>',
    'seeds_from': '<SEEDS>',
    'train_masks': '<MASKS>',
    'train-masks': '<MASKS>',
    'work_dir': '<RUN>',
    'work-dir': '<RUN>',
}


@functools.cache
def code_version() -> dict[str, Any]:
    """The commit that is running, and whether tracked files differ from it."""
    try:
        if (ROOT / '.git').exists():
            commit, changes = (
                subprocess.check_output(['git', '-C', str(ROOT), *words], stderr=subprocess.DEVNULL)
                for words in (['rev-parse', 'HEAD'], ['status', '--porcelain', '-uno'])
            )
            return {'commit': commit.decode().strip(), 'dirty': bool(changes)}
        origin = metadata.distribution('mmseg-iaffinity').read_text('direct_url.json')
        return {'commit': json.loads(origin or '{}')['vcs_info']['commit_id'], 'dirty': False}
    except (OSError, KeyError, subprocess.CalledProcessError, metadata.PackageNotFoundError):
        return {'commit': None, 'dirty': None}


@functools.cache
def package_versions() -> dict[str, str]:
    versions = {'python': platform.python_version(), 'mmseg-iaffinity': __version__}
    for name in PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions


def hardware(gpus: Sequence[str] = ()) -> dict[str, Any]:
    """`gpus` names those that the run uses, which need not be all that the machine has."""
    import psutil
    import torch

    info = Path('/proc/cpuinfo')
    model = re.search(r'model name\s*: (.*)', info.read_text() if info.exists() else '')
    return {
        'cpu': model[1] if model else platform.machine(),
        'threads': torch.get_num_threads(),
        'memory_gb': round(psutil.virtual_memory().total / 2**30),
        'gpus': list(gpus),
        'system': platform.system(),
    }


def _is_path(text: str) -> bool:
    return bool(re.match(r'[/~]|\.\.[/\\]|[A-Za-z]:[/\\](?!/)|\\\\', text))


def scrub(value: Any, key: str = '') -> Any:
    """A copy of a setting with placeholders for folders, and only the last part of other paths."""
    if isinstance(value, dict):
        return {name: scrub(item, name) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [scrub(item, key if key in PLACES else '') for item in value]
    if not isinstance(value, str):
        return value
    if key in PLACES:
        return PLACES[key]
    if key == 'chosen_by' and value.startswith('../'):  # a run of the same sweep
        return value
    if key == 'entity':
        return '<ENTITY>'
    if not _is_path(value):
        return re.sub(r'(?<=://)[^/@]*@', '', value)  # a URL may carry a login
    path = PurePath(value)
    return (
        str(path.relative_to(ROOT))
        if path.is_relative_to(ROOT / 'configs')
        else f'<PATH>/{path.name}'
    )


def scrub_command(words: Sequence[str]) -> list[str]:
    cleaned, previous = [], ''
    for word in words:
        name, equals, value = word.partition('=')
        if previous in ('--data-root', '--train-masks') and not word.startswith('--'):
            cleaned.append(PLACES[previous[2:]])
            continue  # there may be several
        if equals and not _is_path(name):
            cleaned.append(f'{name}={scrub(value, name.lstrip("-").split(".")[-1])}')
        elif word.startswith('--'):
            cleaned.append(word)
        else:
            cleaned.append(scrub(word, previous[2:] if previous.startswith('--') else ''))
        previous = word
    return cleaned
