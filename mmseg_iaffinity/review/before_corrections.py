"""Keeps what a run's page showed, so that the page after corrections can set it beside the new."""

import contextlib
from pathlib import Path
from typing import Any

from ..engine.context import Context
from ..errors import UserError
from ..formats.files import json_text, read_versioned
from ..formats.outputs import Outputs
from ..formats.stored.results import BY_RUN, REVIEW_FORMAT, read_results

MOST_CASES = 8


def _masks_of(data: dict[str, Any]) -> str | None:
    return data.get('train_masks', {}).get('hash')


def _folder(context: Context) -> Path:
    return context.folder.path / 'before'


def begin(context: Context) -> None:
    """Before a command with other masks writes over a finished run's results."""
    run, now, folder = context.folder.path, context.data.summary(), _folder(context)
    with contextlib.suppress(UserError, LookupError, TypeError, FileNotFoundError):
        results = read_results(run / 'results.json')
        review = read_versioned(run / 'review.json', REVIEW_FORMAT)
        then = results['provenance']['data']
        if _masks_of(now) in (None, _masks_of(then)) or now['fingerprint'] != then['fingerprint']:
            return
        shown = [
            *review.get('cases', {}).get('worst', ()),
            *(c for each in review['examples'] for c in each),
        ]
        cases = list({int(case['picture']): case for case in shown}.items())[:MOST_CASES]
        files: dict[Path, bytes | str] = {
            folder / f'{place}.jpg': (run / f'review/{number}-mask.jpg').read_bytes()
            for place, (number, _) in enumerate(cases)
        }
        rows = [row for row in results['metrics'] if row['split'] == 'val']
        about = dict(format=REVIEW_FORMAT, data=then['fingerprint'], masks=_masks_of(then))
        about |= dict(
            supervision=results.get('supervision', 'tags'), val=rows[-1] if rows else None
        )
        files[folder / 'before.json'] = json_text(about | {'cases': [case for _, case in cases]})
        Outputs(BY_RUN).write_all(files)


def kept(context: Context) -> dict[str, Any] | None:
    """What `begin` kept, if it is of this data with other masks. Each case has its `file`."""
    now, folder = context.data.summary(), _folder(context)
    with contextlib.suppress(UserError, LookupError):
        found = read_versioned(folder / 'before.json', REVIEW_FORMAT)
        if _masks_of(now) not in (None, found['masks']) and found['data'] == now['fingerprint']:
            cases = [{**case, 'file': folder / f'{n}.jpg'} for n, case in enumerate(found['cases'])]
            return {**found, 'cases': [case for case in cases if case['file'].is_file()]}
    return None
