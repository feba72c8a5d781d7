"""The report: one HTML page that needs no other file, and runs no script."""

import base64
from collections.abc import Sequence
from html import escape

from .table import Table
from .tables import LEGEND

HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Iterative affinity learning: reproduction report</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2026; background: #fff;
       max-width: 78rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d5d9df; }
nav a { margin-right: 1.2rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; text-align: left; vertical-align: top; }
th { border-bottom: 2px solid #1c2026; }
tbody tr:nth-child(even) { background: #f3f5f7; }
.note, figcaption { color: #555e6b; font-size: 13px; margin: .3rem 0; }
figure { margin: 1.5rem 0; }
img { max-width: 100%; }
</style>
<h1>Iterative affinity learning: reproduction report</h1>
"""


def page(
    tables: Sequence[Table], pictures: Sequence[tuple[str, Sequence[tuple[str, bytes]]]]
) -> str:
    """`pictures` holds each study's title, with the caption and PNG of its figures."""
    sections: dict[str, list[str]] = {'Claims': [], 'Figures': [], 'Tables': [], 'Leaderboards': []}
    for table in tables:
        lead, board = table.name in ('incomplete', 'claims'), table.name.startswith('leaderboard')
        sections['Claims' if lead else 'Leaderboards' if board else 'Tables'].append(table.html())
    for title, found in pictures:
        sections['Figures'].append(f'<h3>{escape(title)}</h3>')
        sections['Figures'] += [
            f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,'
            f'{base64.b64encode(png).decode()}"><figcaption>{escape(caption)}</figcaption></figure>'
            for caption, png in found
        ]
    parts = [HEAD, f'<p>{escape(LEGEND)}</p>', '<nav>']
    parts += [f'<a href="#{name}">{name}</a>' for name in sections] + ['</nav>']
    for name, content in sections.items():
        parts += [f'<h2 id="{name}">{name}</h2>', *content]
    return '\n'.join([*parts, '</html>\n'])
