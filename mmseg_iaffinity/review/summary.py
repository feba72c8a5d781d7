"""What a finished run prints."""

from collections.abc import Sequence

from ..engine.context import Context
from ..engine.outputs.results import metrics_of, warnings_of
from ..engine.outputs.score_tables import print_classes, print_scores
from ..engine.stage import BaseStage


def print_summary(context: Context, chain: Sequence[BaseStage]) -> None:
    """The scores of a finished run, the warnings that an earlier process gave, and its files."""
    root, rows, console = context.folder.path, metrics_of(chain), context.journal.console
    name = context.data.summary()['name']
    name += f', from {context.supervision}' * (context.supervision != 'tags')
    console.say(f'\nScores on {name}' if rows else 'No masks, so no IoU. See the report.')
    print_scores(context, rows)
    print_classes(context, rows)
    warnings = [f'Warning: {text}' for text in warnings_of(context, chain)]
    if said := len(console.warned.intersection(warnings)):
        console.say(f'The stages gave {said} warning(s) above. The report lists them too.')
    for warning in warnings:
        console.say(warning)
    console.say(f'Results: {root / "results.json"}')
    if (root / 'model.pth').exists():
        console.say(f'Model:   {root / "model.pth"}')
    console.say(f'Picture: {root / "overview.png"}')
    console.say(f'Report:  {root / "report.html"}')
