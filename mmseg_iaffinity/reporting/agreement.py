"""Whether a run has given a result's scores again, and what differs between the two."""

import math
import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from ..evaluation import summarize
from .runs import RunResults

# Other arithmetic sends a training down another path, as another random seed does.
DEVIATIONS = 3 * math.sqrt(2)  # three of the difference between two runs
LEAST, UNKNOWN_SPREAD, MOST = 1.0, 2.0, 5.0  # points
ROUNDING = 0.02


def scores_of(run: RunResults) -> dict[tuple[str, int], float]:
    return {key: value for key, value in run.values.items() if key[0].endswith('/miou')}


def tolerance(seeds: Sequence[RunResults]) -> tuple[float, str]:
    """In points of mIoU, from the runs of one variant; and its reason."""
    found = list(map(scores_of, seeds))
    shared = [key for key in found[0] if all(key in each for each in found)]
    if len(found) < 2 or not shared:
        return UNKNOWN_SPREAD, 'no other random seed lies beside the result'
    spread = math.sqrt(statistics.fmean(statistics.variance(f[k] for f in found) for k in shared))
    reason = f'its {len(found)} random seeds have a standard deviation of {spread:.2f}'
    return min(max(DEVIATIONS * spread, LEAST), MOST), reason


def contradictions(run: RunResults) -> Iterator[str]:
    """The scores that do not follow from the result's own classes and counts."""
    for (stage, split, step), row in run.rows.items():
        series, ious = f'{stage}/{split}/miou', np.array(row['class_iou'], float)
        own = {'classes': np.nanmean(ious)} if not np.isnan(ious).all() else {}
        if (run.folder / 'counts.npz').exists():
            own['counts'] = summarize(run.per_image(series, step))['miou']
        for source, value in own.items():
            if abs(value - run.values[series, step]) > ROUNDING:
                stated = run.values[series, step]
                yield f'{series} at step {step} is {stated:.2f}, but its {source} give {value:.2f}'
                break


def circumstances(run: RunResults) -> dict[str, str]:
    """What may change a run's scores, other than its settings and data."""
    about = run.provenance
    arithmetic = {stage.get('arithmetic') for stage in about['stages']} - {None} or {'float32'}
    return {
        'commit': str(about.get('commit'))[:7] + ', edited' * bool(about.get('dirty')),
        'arithmetic': ', '.join(sorted(map(str, arithmetic))),
        'hardware': run.hardware,
        'threads': str(about['hardware'].get('threads')),
        **{f'version of {k}': str(v) for k, v in dict(about.get('packages') or {}).items()},
    }
