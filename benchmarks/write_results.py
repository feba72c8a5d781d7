"""Writes the docs' two pages of results, and what a wheel ships in place of the counts."""

import json
from pathlib import Path

from mmseg_iaffinity.reporting.collection import collect
from mmseg_iaffinity.reporting.leaderboards import leaderboards
from mmseg_iaffinity.reporting.runs import FROM_COUNTS
from mmseg_iaffinity.reporting.tables import all_tables, markdown_page, papers_tables
from mmseg_iaffinity.resources import ROOT


def texts() -> dict[Path, str]:
    found = collect([])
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
