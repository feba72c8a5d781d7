"""A table as LaTeX, which needs booktabs and graphicx. Every cell stays text."""

import re
import statistics
import unicodedata

from ..formats.text import one_line
from .table import Table

MOST_LINES = 48  # of a table on one page
MOST_UPRIGHT = 10  # columns of scores; the heads of more are turned
WIDEST = 26  # characters; longer text is wrapped
TIE = 0.05  # a lead that would be written as +0.0
FIGURE = re.compile(r'([+-]?\d[\d,]*(?:\.\d+)?)( ± [\d.]+| \(.* to .*\))?')
_ESCAPES = {
    **{char: f'\\{char}' for char in '&%$#_{}'},
    **{char: f'{{{char}}}' for char in '[]*'},  # after \\ or a rule, these would be arguments
    '\\': r'\textbackslash{}',
    '~': r'\textasciitilde{}',
    '^': r'\textasciicircum{}',
    '<': r'\textless{}',
    '>': r'\textgreater{}',
    '|': r'\textbar{}',
    '`': r'\textasciigrave{}',
    '±': r'$\pm$',
}


def _text(text: str) -> str:
    def plain(char: str) -> str:
        # pdflatex stops at a character that it has no glyph for.
        known = char.isascii() or (0xC0 <= ord(char) <= 0xFF and char not in 'ÐÞðþ')
        return _ESCAPES.get(char) or (char if known else f'{{[U+{ord(char):04X}]}}')

    return ''.join(map(plain, unicodedata.normalize('NFC', one_line(text)))).replace('--', '-{}-')


def _wrapped(cell: str) -> str:
    if len(cell) <= WIDEST:
        return _text(cell)
    text = _text(cell).replace(r'\_', r'\_\allowbreak{}')
    return rf'\parbox[t]{{13em}}{{\raggedright {text}\strut}}'


def _lead(cell: str, other: str) -> float:
    """By how much one figure is above another: on their shared random seeds, if they have any."""
    ours, theirs = (getattr(each, 'by_seed', {}) for each in (cell, other))
    if shared := ours.keys() & theirs.keys() - {None}:
        return statistics.fmean(ours[seed] - theirs[seed] for seed in shared)
    first, second = (float(each.split()[0].replace(',', '')) for each in (cell, other))
    return first - second


def _best(table: Table, column: int) -> set[int]:
    """The rows that no other of their group is above, where there is a choice."""
    groups: dict[str, dict[int, str]] = {}
    for number, row in enumerate(table.rows if table.columns[column] in table.ranked else ()):
        if FIGURE.fullmatch(row[column]):
            group = row[table.columns.index(table.within)] if table.within else ''
            groups.setdefault(group, {})[number] = row[column]
    return {
        number
        for cells in groups.values()
        for number, cell in cells.items()
        if len(cells) > 1 and all(_lead(other, cell) < TIE for other in cells.values())
    }


def _column(table: Table, column: int) -> tuple[str, str, list[str]]:
    """Its format, head and cells. Figures and their spreads take two columns, so both line up."""
    name, cells = _text(table.columns[column]), [row[column] for row in table.rows]
    found = [FIGURE.fullmatch(cell) for cell in cells]
    if not any(found) or any(not f and len(cell) > 8 for f, cell in zip(found, cells)):
        return 'l', name, list(map(_wrapped, cells))
    best, texts = _best(table, column), []
    width = 2 if any(match and match[2] for match in found) else 1
    for number, (cell, match) in enumerate(zip(cells, found)):
        if not match:
            texts.append(rf'\multicolumn{{{width}}}{{c}}{{{_text(cell)}}}')
            continue
        figure, spread = (_text(part).replace('-', '$-$') for part in match.groups(''))
        figure = rf'\textbf{{{figure}}}' if number in best else figure
        texts.append(figure + f' & {spread and "~" + spread.strip()}' * (width - 1))
    stacked = r'\\'.join(name.split(' ')) if len(name) > 10 else name
    if len(table.ranked) > MOST_UPRIGHT:
        stacked = rf'\rotatebox{{90}}{{{name}}}'
    head = rf'\multicolumn{{{width}}}{{c}}{{\shortstack{{{stacked}}}}}'
    return 'r@{}l' if width == 2 else 'c' if len({*map(len, cells)}) == 1 else 'r', head, texts


def _pages(table: Table, shown: list[int]) -> list[list[int]]:
    pages, room = [list[int]()], MOST_LINES
    for number, row in enumerate(table.rows):
        lines = max(1 + len(row[column]) // (WIDEST + 1) for column in shown)
        if lines > room and pages[-1]:
            pages, room = [*pages, []], MOST_LINES
        pages[-1].append(number)
        room -= lines
    return pages


def latex(table: Table) -> str:
    """One float for each page that it needs. The first has the label `tab:` and its name."""
    empty = [
        bool(table.rows) and all(row[i] == '-' for row in table.rows)
        for i in range(len(table.columns))
    ]
    shown = [i for i, name in enumerate(table.columns) if name not in table.aside and not empty[i]]
    kinds, heads, cells = zip(*(_column(table, column) for column in shown))
    lines, pages = [], _pages(table, shown)
    for rows in pages:
        first, title = rows is pages[0], _text(table.title)
        lines += [
            r'\begin{table}[htbp]',
            r'\centering\setlength{\tabcolsep}{3pt}',
            rf'\caption{{{title}}}\label{{tab:{table.name}}}'
            if first
            else rf'\caption[]{{{title}, continued}}',
            r'\smallskip\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%',
            rf'\begin{{tabular}}{{{"".join(kinds)}}}',
            *(r'\toprule', ' & '.join(heads) + r' \\', r'\midrule'),
            *(' & '.join(column[number] for column in cells) + r' \\' for number in rows),
            r'\bottomrule',
            r'\end{tabular}}',
        ]
        notes = table.notes if rows is pages[-1] else []
        lines += [rf'\par\smallskip{{\footnotesize\raggedright {_text(n)}\par}}' for n in notes]
        lines.append(r'\end{table}')
    return '\n'.join(lines) + '\n'
