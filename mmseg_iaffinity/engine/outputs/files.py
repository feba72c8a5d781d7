"""The counts, samples and model at the top of a run folder."""

from collections.abc import Sequence

from ...formats.stored.results import counts_key, energy_key, write_counts
from ..context import Context
from ..folder import publish
from ..stage import BaseStage
from ..stages.energy import Energy
from ..stages.export import Export, write_mmseg_config
from ..stages.scoring import Samples, Score


def publish_outputs(context: Context, chain: Sequence[BaseStage]) -> None:
    """Make the top of the folder show this chain, and nothing of an older one."""
    root, done = context.folder.path, [stage for stage in chain if stage.done]
    counts = {
        counts_key(row): stage.counts(row['split'])
        for stage in done
        if isinstance(stage, Score)
        for row in stage.record['metrics']
    }
    counts |= {energy_key(s.step): s.terms() for s in done if isinstance(s, Energy)}
    write_counts(root / 'counts.npz', counts)
    pictured = [stage for stage in done if isinstance(stage, Score | Samples)]
    pictures = {path.name: path for stage in pictured for path in stage.folder.glob('*.png')}
    (root / 'samples').mkdir(exist_ok=True)
    for pattern in 'step*-[0-9].png', 'image-[0-9].png', 'truth-[0-9].png':
        for path in (root / 'samples').glob(pattern):
            path.unlink()
    for name, path in pictures.items():
        publish(path, root / 'samples' / name)
    if len(done) < len(chain):  # they would tell of an older chain
        for name in 'report.html', 'review.json', 'overview.png':
            (root / name).unlink(missing_ok=True)
    if export := next((stage for stage in done if isinstance(stage, Export)), None):
        write_mmseg_config(export, export.publish(root / 'model.pth'), root / 'model.py')
    else:
        for name in 'model.pth', 'model.py':  # an older chain's comes back with its command
            (root / name).unlink(missing_ok=True)
