"""What goes to W&B as artifacts, and how results come back from there."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import UserError
from ..formats.files import digest, read_bytes

ADDRESS, RESULTS = 'wandb://', 'results'
RESULT_FILES = 'results.json', 'counts.npz'
DATA_FORMAT = 1


@dataclass
class Bundle:
    """The makings of an artifact. Equal files under one name are one version on the server."""

    name: str
    kind: str
    files: Mapping[str, bytes]


def _json(value: Any) -> bytes:
    return json.dumps(value, indent=1, sort_keys=True).encode()


def data_artifact(summary: Mapping[str, Any], classes: Any, hashes: Mapping[str, Any]) -> Bundle:
    """`hashes` are those of the images that may be named, by split and id."""
    about = {'format': DATA_FORMAT, **summary, 'classes': classes, 'images': hashes}
    return Bundle(f'data-{summary["fingerprint"]}', 'dataset', {'data.json': _json(about)})


def results_artifact(folder: Path) -> Bundle:
    files = {name: read_bytes(folder / name) for name in RESULT_FILES}
    about = json.loads(files['results.json'])['provenance']
    name = digest([about['config_name'], [stage['fingerprint'] for stage in about['stages']]])
    return Bundle(f'results-{name}', RESULTS, {**files, 'config.json': _json(about['config'])})


def _finished_results(run: Any) -> list[Any]:
    """wandb's own listing fails on a whole page if one of its artifacts is still pending."""
    listed = run.logged_artifacts()
    convert = listed._convert
    listed._convert = lambda node: convert(node) if node.state == 'COMMITTED' else None
    return [each for each in listed if each.type == RESULTS]


def _download(project: str, group: str | None, folder: Path) -> list[Any]:
    os.environ.setdefault('WANDB_ERROR_REPORTING', 'false')
    import wandb

    if not (wandb.run or wandb.login(prompt=False, verify=False)):
        raise ValueError('nobody is logged in. Run `wandb login`')
    found: list[Any] = []
    for run in wandb.Api(timeout=30).runs(project, filters={'group': group} if group else None):
        if logged := _finished_results(run):
            latest = max(logged, key=lambda each: int(each.version.lstrip('v')))
            # As in a sweep's folder. Nothing that the server says chooses a path.
            sweep = re.sub(r'[^\w-]+', '_', run.group or 'no_group')[:60]
            for name in RESULT_FILES:
                latest.get_entry(name).download(str(folder / sweep / str(len(found)) / 'run'))
            found.append(latest)
    return found


def fetch_results(address: str, folder: Path) -> list[Any]:
    """Download the results of the runs at `address` into `folder`. Returns their artifacts."""
    entity, project, group = [*address.removeprefix(ADDRESS).rstrip('/').split('/', 2), '', ''][:3]
    if not (entity and project):
        raise UserError(f'{address} must be {ADDRESS}ENTITY/PROJECT, and may end in /GROUP.')
    try:
        found = _download(f'{entity}/{project}', group or None, folder)
    except Exception as error:  # wandb passes on those of its own libraries
        raise UserError(f'{address} cannot be read: {str(error).rstrip(".")[:300]}.') from None
    if not found:
        raise UserError(f'{address} has no finished run with results. Sync any offline runs first.')
    return found
