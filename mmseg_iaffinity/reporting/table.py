"""A table, and how it is written. Every cell stays text in every format."""

import csv
import html
import io
import re
import statistics
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..evaluation.intervals import Difference
from ..formats.text import one_line, spreadsheet_cell

NOT_RUN = 'not run'
_LATEX = {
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


def spread_cell(values: Sequence[float], digits: int = 1) -> str:
    """The mean and, with several random seeds, their standard deviation."""
    if not values:
        return NOT_RUN
    mean = f'{statistics.fmean(values):.{digits}f}'
    return f'{mean} ± {statistics.stdev(values):.{digits}f}' if len(values) > 1 else mean


def difference_cell(found: Difference | None, digits: int = 1) -> str:
    if found is None:
        return NOT_RUN
    return f'{found.mean:+.{digits}f} ({found.low:+.{digits}f} to {found.high:+.{digits}f})'


def _markdown(text: str) -> str:
    text = html.escape(one_line(text), quote=False)
    return re.sub(
        r'([\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])|(?<=:)/(?=/)|(?<=www)\.)', r'\\\1', text
    )


def _latex(text: str) -> str:
    def plain(char: str) -> str:
        # pdflatex stops at a character that it has no glyph for.
        known = char.isascii() or (0xC0 <= ord(char) <= 0xFF and char not in 'ÐÞðþ')
        return _LATEX.get(char) or (char if known else f'{{[U+{ord(char):04X}]}}')

    return ''.join(map(plain, unicodedata.normalize('NFC', one_line(text)))).replace('--', '-{}-')


@dataclass
class Table:
    name: str  # of its files
    title: str
    columns: list[str]
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def markdown(self, heading: str = '##') -> str:
        lines = [
            '| ' + ' | '.join(map(_markdown, row)) + ' |' for row in (self.columns, *self.rows)
        ]
        lines.insert(1, '|' + '---|' * len(self.columns))
        parts = f'{heading} {_markdown(self.title)}', '\n'.join(lines), *map(_markdown, self.notes)
        return '\n\n'.join(parts) + '\n'

    def latex(self) -> str:
        """A float that needs booktabs and graphicx."""
        head, *body = (' & '.join(map(_latex, row)) + r' \\' for row in (self.columns, *self.rows))
        lines = [
            r'\begin{table}[htbp]',
            r'\centering',
            rf'\caption{{{_latex(self.title)}}}',
            r'\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%',
            rf'\begin{{tabular}}{{{"l" * len(self.columns)}}}',
            *(r'\toprule', head, r'\midrule', *body, r'\bottomrule'),
            r'\end{tabular}}',
            *(rf'\par\smallskip{{\footnotesize\raggedright {_latex(n)}\par}}' for n in self.notes),
            r'\end{table}',
        ]
        return '\n'.join(lines) + '\n'

    def csv(self) -> str:
        out = io.StringIO()
        out.write('\ufeff')  # without it, Excel misreads the plus-minus sign
        csv.writer(out).writerows(map(spreadsheet_cell, row) for row in (self.columns, *self.rows))
        return out.getvalue()

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return (
                '<tr>'
                + ''.join(f'<{tag}>{html.escape(one_line(c))}</{tag}>' for c in cells)
                + '</tr>'
            )

        body = '\n'.join(row(cells, 'td') for cells in self.rows)
        notes = ''.join(f'<p class="note">{html.escape(note)}</p>' for note in self.notes)
        return (
            f'<h3>{html.escape(self.title)}</h3>\n<div class="scroll"><table>'
            f'<thead>{row(self.columns, "th")}</thead><tbody>{body}</tbody></table></div>{notes}'
        )
