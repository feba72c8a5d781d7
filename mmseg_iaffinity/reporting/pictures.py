"""Sheets of a run's sample images and masks."""

import re
from collections.abc import Mapping
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from ..formats.files import atomic
from ..formats.images import read_image

CELL, GAP, HEADER = 160, 4, 24


def sheet(columns: Mapping[str, tuple[Path, str]]) -> Image.Image | None:
    """A row for each sample. `columns` maps a title to a run folder and a picture's name."""
    found = {
        title: paths
        for title, (run, name) in columns.items()
        if (paths := sorted((run / 'samples').glob(f'{name}-[0-9].png')))
    }
    if not found:
        return None
    rows = [[Image.fromarray(read_image(path)) for path in row] for row in zip(*found.values())]
    sizes = [
        (CELL * row[0].width // max(row[0].size), CELL * row[0].height // max(row[0].size))
        for row in rows
    ]
    height = HEADER + sum(size[1] + GAP for size in sizes)
    page = Image.new('RGB', (len(found) * (CELL + GAP) + GAP, height), 'white')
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
