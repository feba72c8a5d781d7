"""A user's own modules, as the `examples` fixture lays them out."""

import sys

from mmseg.registry import DATASETS, MODELS, TASK_UTILS
from support import succeed


def forget(folder):
    """As if a new process started: nothing of the user's is imported or registered."""
    names = {path.stem for path in folder.glob('*.py')}
    for registry in MODELS, TASK_UTILS, DATASETS:
        for key, kind in list(registry.module_dict.items()):
            if kind.__module__ in names:
                del registry.module_dict[key]
    for name in names:
        sys.modules.pop(name, None)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    forget(path.parent)


def to_do(*words):
    lines = succeed('train-em', *words, '--dry-run').splitlines()
    return {line.split()[0]: line.split(None, 2)[2] for line in lines if '  to do' in line}


def centre_config(examples, tiny, rule="_delete_=True, type='CentreSeeds'"):
    (examples / 'config.py').write_text(
        f"_base_ = [{str(tiny)!r}]\ncustom_imports = dict(imports=['centre_seeds'])\n"
        f'seeds = dict({rule})\n'
    )
    return examples / 'config.py'
