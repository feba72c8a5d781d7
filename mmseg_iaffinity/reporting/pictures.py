"""Sheets of a run's sample images and masks."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..formats.files import atomic, read_json
from ..formats.images.overlays import css_colour, tinted
from ..formats.images.reader import opened, read_image
from ..formats.masks import UNKNOWN
from ..formats.text import one_line

CELL, GAP, HEADER = 160, 4, 24


def _picture(path: Path, shown: set[int]) -> Image.Image:
    """A mask is drawn over its image, and its classes join `shown`."""
    with opened(path) as file:
        labels = np.array(file) if file.mode == 'P' else None
    if labels is None:
        return Image.fromarray(read_image(path))
    shown.update(np.unique(labels).tolist())
    return tinted(read_image(path.with_name(f'image-{path.stem[-1]}.png')), labels)


def _legend(numbers: Sequence[int], classes: Sequence[str], width: int) -> Image.Image:
    """Each name has its number too, since the font lacks most scripts."""
    font, places, x, y = ImageFont.load_default(14), [], GAP, GAP
    for number in numbers:
        text = 'unknown' if number == UNKNOWN else f'{number} {one_line(classes[number])[:40]}'
        length = HEADER + int(font.getlength(text)) + 3 * GAP
        x, y = (GAP, y + HEADER) if x > GAP and x + length > width else (x, y)
        places.append((number, text, x, y))
        x += length
    draw = ImageDraw.Draw(strip := Image.new('RGB', (width, y + HEADER), 'white'))
    for number, text, x, y in places:
        draw.rectangle((x, y + 2, x + 14, y + 16), css_colour(number))
        draw.text((x + 20, y), text, 'black', font)
    return strip


def sheet(columns: Mapping[str, tuple[Path, str]]) -> Image.Image | None:
    """A row for each sample. `columns` maps a title to a run folder and a picture's name."""
    found = {
        title: paths
        for title, (run, name) in columns.items()
        if (paths := sorted((run / 'samples').glob(f'{name}-[0-9].png')))
    }
    if not found:
        return None
    shown: set[int] = set()
    rows = [[_picture(path, shown) for path in row] for row in zip(*found.values())]
    sizes = [
        (CELL * row[0].width // max(row[0].size), CELL * row[0].height // max(row[0].size))
        for row in rows
    ]
    height = HEADER + sum(size[1] + GAP for size in sizes)
    width, (run, _) = len(found) * (CELL + GAP) + GAP, next(iter(columns.values()))
    legend = _legend(sorted(shown - {0}), read_json(run / 'results.json')['classes'], width)
    page = Image.new('RGB', (width, height + legend.height), 'white')
    page.paste(legend, (0, height))
    draw, font, top = ImageDraw.Draw(page), ImageFont.load_default(14), HEADER
    for column, title in enumerate(found):
        draw.text(
            (GAP + column * (CELL + GAP) + CELL // 2, HEADER // 2), title, 'black', font, 'mm'
        )
    for row, size in zip(rows, sizes):
        for column, picture in enumerate(row):
            left = GAP + column * (CELL + GAP) + (CELL - size[0]) // 2
            page.paste(picture.resize((max(size[0], 1), max(size[1], 1))), (left, top))
        top += size[1] + GAP
    return page


def steps_of(run: Path, stage: str) -> list[int]:
    names = (re.match(r'step(\d+)', path.name) for path in run.glob(f'samples/step*-{stage}-0.png'))
    return sorted(int(name[1]) for name in names if name)


def overview(run: Path) -> Image.Image | None:
    """Image, seeds, the end of each step, truth."""
    stage = 'pairwise' if steps_of(run, 'pairwise') else 'unary'
    steps = {f'step {step}': f'step{step}-{stage}' for step in steps_of(run, stage)}
    names = {'image': 'image', 'seeds': 'step0-seeds', **steps, 'truth': 'truth'}
    return sheet({title: (run, name) for title, name in names.items()})


def write_overview(run: Path) -> Path:
    path = run / 'overview.png'
    if picture := overview(run):
        with atomic(path) as file:
            picture.save(file, 'PNG')
    return path
