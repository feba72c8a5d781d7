"""Writes the docs' pages of results and their plot, and what the tables take from the counts."""

import json
from pathlib import Path

from mmseg_iaffinity.reporting.collection import collect
from mmseg_iaffinity.reporting.figures import steps_plot
from mmseg_iaffinity.reporting.leaderboards import leaderboards
from mmseg_iaffinity.reporting.overview import PLOT
from mmseg_iaffinity.reporting.runs import FROM_COUNTS
from mmseg_iaffinity.reporting.studies import studies
from mmseg_iaffinity.reporting.tables import all_tables, markdown_page, papers_tables
from mmseg_iaffinity.resources import ROOT


def texts() -> dict[Path, str]:
    found = collect([])
    for run in found.runs:
        run.derived = {}
    all_tables(found)  # they leave what they take from the counts in `derived`
    derived = {run.place: run.derived for run in found.runs if run.derived}
    rounded = json.loads(json.dumps(derived), parse_float=lambda text: round(float(text), 8))
    lines = [f' {json.dumps(place)}: {json.dumps(rounded[place])}' for place in sorted(rounded)]
    return {
        ROOT / 'docs/results.md': markdown_page(papers_tables(found), "The paper's tables"),
        ROOT / 'docs/leaderboards.md': markdown_page(leaderboards(found.runs), 'Leaderboards'),
        FROM_COUNTS: '{\n' + ',\n'.join(lines) + '\n}\n',
    }


if __name__ == '__main__':
    for path, text in texts().items():
        path.write_text(text, encoding='utf-8')
    (ROOT / 'docs' / PLOT).write_bytes(steps_plot(studies(collect([]).runs)))
