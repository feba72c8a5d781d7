"""The figure of a paper: a row for each image, and a column for each method's masks."""

import io
import warnings
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..formats.text import one_line

# In inches, and in points.
TEXT_WIDTH, GAP, HEADER, LEGEND_LINE, LEGEND_ENTRY = 6.875, 0.03, 0.2, 0.15, 0.85
FONT = {'font.size': 8, 'font.family': 'STIXGeneral', 'pdf.fonttype': 42, 'text.parse_math': False}
DPI = 300


def figure_pdf(
    columns: Sequence[str],
    rows: Sequence[Sequence[np.ndarray]],
    legend: Mapping[str, np.ndarray],
    width: float = TEXT_WIDTH,
) -> bytes:
    """`rows` hold a uint8 RGB (H, W, 3) for each column, and `legend` each class's colour (3,)."""
    cell = (width - GAP * (len(columns) - 1)) / len(columns)
    heights = [cell * min(row[0].shape[0] / row[0].shape[1], 1) for row in rows]
    across = max(1, int(width / LEGEND_ENTRY))
    height = HEADER + sum(heights) + GAP * len(rows) + LEGEND_LINE * -(-len(legend) // across)
    with matplotlib.rc_context(FONT), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings('ignore', 'Glyph')
        figure, top = Figure((width, height)), height - HEADER
        lefts = [number * (cell + GAP) for number in range(len(columns))]
        for left, name in zip(lefts, columns):
            place = (left + cell / 2) / width, (top + 2 * GAP) / height
            figure.text(*place, one_line(name), ha='center')
        for row, tall in zip(rows, heights):
            for left, picture in zip(lefts, row):
                axes = figure.add_axes(
                    (left / width, (top - tall) / height, cell / width, tall / height)
                )
                axes.imshow(picture)
                axes.set_axis_off()
            top -= tall + GAP
        keys = [Patch(fc=colour / 255, ec='grey', lw=0.3) for colour in legend.values()]
        layout = dict(frameon=False, borderpad=0, borderaxespad=0, handlelength=1, labelspacing=0.3)
        figure.legend(keys, map(one_line, legend), loc='lower center', ncols=across, **layout)
        figure.savefig(file := io.BytesIO(), format='pdf', dpi=DPI, metadata={'CreationDate': None})
    return file.getvalue()
