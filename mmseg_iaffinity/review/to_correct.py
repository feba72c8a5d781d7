"""The training images that are most worth correcting, and their export for a labelling tool."""

import contextlib
import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
import torch
from PIL import Image

from ..datasets.train_masks.unedited import digest_of
from ..engine.stages.labelling import Labels, Segmentation, finished_labels
from ..engine.stages.preparation import source_of
from ..engine.training.batches import Source
from ..errors import UserError
from ..formats.annotations.exports import CocoMasks
from ..formats.annotations.label_studio import labelling_config, task_of
from ..formats.files import atomic, digest, read_bytes, write_text
from ..formats.images.reader import is_plain_jpeg
from ..formats.masks import UNKNOWN, write_mask
from ..formats.stored.results import AS_EXPORTED, CORRECTIONS_NOTE, EXPORTED, LABEL_STUDIO
from ..methods.image_subset import choose_subset
from .doubt import choose_to_correct, doubt_of

CANDIDATES = 300
TOLERANCE = 0.7  # pixels, by which a polygon may stray to have fewer points to drag
COCO_FILE = 'annotations/instances_default.json'
NOTE = f"""These masks were made by a model. Correct them in one of three ways:

- Paint over the files in masks/. Then add --train-masks with this folder to your train-em command.
- In Label Studio, make a project with {LABEL_STUDIO}/config.xml as its labelling setup, and import
  {LABEL_STUDIO}/tasks.json. Export your work as JSON, and add --train-masks with that file.
- In CVAT, load images/ and {COCO_FILE}. Export your work as COCO,
  and add --train-masks with that export.

Masks that you leave as they are will not be learned from.
"""


def _looks(labels: Labels, source: Source, indices: Sequence[int]) -> np.ndarray:
    """(images, features): the cached averages if there are any, or else tiny copies."""
    levels = labels.context.networks.cached_levels
    if labels.features and levels and levels.pooled:
        found = labels.features.store.stack(indices, len(levels.levels) - 1)
    else:
        shrink = cv2.INTER_AREA
        found = np.array([cv2.resize(source.image(i), (4, 4), None, 0, 0, shrink) for i in indices])
    return found.reshape(len(indices), -1).astype(np.float32)


@torch.no_grad()
def most_worth_correcting(labels: Segmentation, count: int) -> list[int]:
    split = labels.context.data.splits['train']
    least = labels.context.data.dataset.fewest_open_tags
    free = [i for i in range(len(split.samples)) if i not in split.drawn]
    pool = [i for i in free if len(split.samples[i].tags) >= least]
    pool = pool if len(pool) >= count else free
    if not pool:
        return []
    chosen = choose_subset([split.samples[i].tags for i in pool], max(CANDIDATES, 2 * count))
    pool = [pool[place] for place in chosen]
    source, scores_of = source_of(labels.context, 'train', labels.features), labels.scorer()
    doubts = [doubt_of(*each) for batch in source.batches(pool) for each in zip(*scores_of(batch))]
    every = [*pool, *list(split.drawn)[:CANDIDATES]]
    places = choose_to_correct(
        count,
        np.pad(doubts, (0, len(every) - len(pool))),
        _looks(labels, source, every),
        [split.samples[index].tags for index in every],
        range(len(pool), len(every)),
    )
    return [every[place] for place in places]


def export_to_correct(labels: Labels, count: int, out: Path) -> CocoMasks:
    if not isinstance(labels, Segmentation):
        raise UserError(f'--to-correct needs unary or pairwise labels, and not {labels.name}.')
    context, chosen = labels.context, most_worth_correcting(labels, count)
    if not chosen:
        raise UserError('Every training image has a mask in --train-masks already.')
    data, gathered = context.data, CocoMasks(context.classes, polygons=True, tolerance=TOLERANCE)
    stems = Counter(s.image.stem.casefold() for each in data.splits.values() for s in each.samples)
    tasks, classes = [], context.classes
    for folder in 'images', 'masks', 'annotations', LABEL_STUDIO:
        (out / folder).mkdir(parents=True, exist_ok=True)
    for index, mask in finished_labels(labels, chosen):
        sample = data.splits['train'].samples[index]
        # An upload loses its folders.
        is_unique = stems[sample.image.stem.casefold()] == 1
        name = sample.image.stem if is_unique else re.sub(r'[/\\]+', '__', sample.id)
        plain = is_plain_jpeg(sample.image) and not context.data.dataset.pixels.bands
        with atomic(image := out / f'images/{name}.{"jpg" if plain else "png"}') as file:
            if plain:
                file.write(read_bytes(sample.image))
            else:  # a browser would show other pixels than we saw, or none
                Image.fromarray(data.dataset.read_image(sample)).save(file, 'PNG')
        write_mask(out / f'masks/{name}.png', mask)
        gathered.add(image.name, mask, digest=digest_of(data.dataset.known(mask), classes))
        tasks.append(task_of(image, mask, classes, digest_of(mask * (mask != UNKNOWN), classes)))
    remembered = context.folder.path / EXPORTED / f'{digest([classes, gathered.images])}.json'
    for path in out / COCO_FILE, out / AS_EXPORTED:
        write_text(path, gathered.text())
    with contextlib.suppress(OSError):  # the run may be read-only, and the export has a copy
        remembered.parent.mkdir(exist_ok=True)
        write_text(remembered, gathered.text())
    write_text(out / LABEL_STUDIO / 'tasks.json', json.dumps(tasks, separators=(',', ':')))
    write_text(out / LABEL_STUDIO / 'config.xml', labelling_config(classes))
    write_text(out / 'classes.txt', '\n'.join(context.classes[1:]) + '\n')
    write_text(out / CORRECTIONS_NOTE, NOTE)
    return gathered
