"""The stages that read true masks. Nothing that trains depends on them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from mmengine.dist import is_main_process
from PIL import Image

from ...datasets.sampling import evenly
from ...evaluation import count_pixels, summarize
from ...evaluation.detail import count_detail, summarize_detail
from ...evaluation.scores import DETAIL_MEASURES, MEASURES, SIZE_MEASURES
from ...formats.files import atomic
from ...formats.images.reader import read_image
from ...formats.masks import read_mask, write_mask
from ...formats.stored.shards import ArrayStore
from ...models.common.maps import resized
from ..context import Context
from ..stage import BaseStage
from ..training.batches import Source
from .labelling import Labels, Renderers, Segmentation
from .preparation import Features, at_test_settings, source_of, untagged_settings

SAMPLES, MOST_SAMPLES, SAMPLE_SIDE = 6, 10, 256


def covering(tags: Sequence[Sequence[int]], pool: Sequence[int]) -> list[int]:
    """A few of the images `pool` that show as many classes as they can, the rarest first."""
    counts, chosen = Counter(tag for index in pool for tag in tags[index]), list[int]()
    while len(chosen) < MOST_SAMPLES and counts:
        rarest = min(counts, key=counts.__getitem__)
        having = (index for index in pool if rarest in tags[index])
        chosen.append(max(having, key=lambda index: len(counts.keys() & {*tags[index]})))
        counts = Counter({tag: n for tag, n in counts.items() if tag not in tags[chosen[-1]]})
    others = [index for index in pool if index not in chosen]
    for more in [index for index in others if tags[index]], [i for i in others if not tags[i]]:
        chosen += evenly(more, max(SAMPLES - len(chosen), 0))
    return sorted(chosen)


class Samples(BaseStage):
    """Small copies of a few training images and their true masks, for pictures."""

    def __init__(self, context: Context) -> None:
        split = context.data.splits['train']
        undrawn = [index for index in range(len(split.samples)) if index not in split.drawn]
        self.pool = split.masked or undrawn or list(split.drawn)
        super().__init__(
            context, 'samples', dict(images=split.images_hash, masks=split.masks_hash), {}
        )

    @property
    def indices(self) -> Sequence[int]:
        return self.record['indices']

    def make(self) -> dict[str, Any]:
        sizes, samples = [], self.context.data.splits['train'].samples
        indices = covering([sample.tags for sample in samples], self.pool)
        for number, index in enumerate(indices if is_main_process() else []):
            sample = samples[index]
            image = Image.fromarray(self.context.data.dataset.read_image(sample))
            image.thumbnail((SAMPLE_SIDE, SAMPLE_SIDE))
            sizes.append((image.height, image.width))
            with atomic(self.draft / f'image-{number}.png') as file:
                image.save(file, 'PNG')
            if sample.mask:
                truth = resized(self.context.data.dataset.read_mask(sample), sizes[-1])
                write_mask(self.draft / f'truth-{number}.png', truth)
        return {'sizes': sizes, 'indices': indices}


class Score(BaseStage):
    """Scores `labels` at the masks' full size, and draws the samples.

    Args:
        val_features: The cache of the held-out split, if the run has one.
    """

    def __init__(self, labels: Labels, samples: Samples, val_features: Features | None) -> None:
        context, self.labels, self.samples = labels.context, labels, samples
        self.features = {
            'train': labels.features,
            'val': None if labels.needs_tags else val_features,
        }
        self.splits = {
            role: split
            for role, split in context.data.splits.items()
            if split.masked and (role == 'train' or not labels.needs_tags)
        }
        self.images = sum(len(split.masked) for split in self.splits.values())
        settings = {role: [s.images_hash, s.masks_hash] for role, s in self.splits.items()}
        settings |= untagged_settings(context) if 'val' in self.splits else {}
        has_model = isinstance(labels, Segmentation) and 'val' in self.splits
        self.at_test = at_test_settings(context) if has_model else {}
        settings |= self.at_test
        inputs = dict(
            labels=labels,
            samples=samples,
            val_features=self.features['val'],
            classifier=labels.classifier if isinstance(labels, Segmentation) else None,
        )
        super().__init__(
            context, f'{labels.name}-score', settings, inputs, labels.step, labels.tool
        )

    @property
    def metrics(self) -> list[dict[str, Any]]:
        return self.record['metrics']

    def counts(self, role: str, folder: Path | None = None) -> np.ndarray:
        """(images, 3, classes), for the split's masked images in order."""
        store = ArrayStore((folder or self.folder) / role)
        return store.stack(range(len(self.splits[role].masked)))

    def _count(self, role: str, label: Renderers) -> None:
        dataset, split = self.context.data.dataset, self.splits[role]
        masked = split.masked
        source = source_of(self.context, role, self.features[role])
        if role == 'val' and self.at_test:
            label = cast(Segmentation, self.labels).labeller_at_test(source)

        def records(shard: range) -> Iterator[list[np.ndarray]]:
            indices = masked[shard.start : shard.stop]
            for index, render in zip(indices, self.labels.renderers(label, source, indices)):
                truth = split.without_gaps(index, dataset.read_mask(source.samples[index]))
                found = dataset.known(render(truth.shape))
                pair = found, truth, len(dataset.classes)
                yield [count(*pair).astype(np.int32) for count in (count_pixels, count_detail)]

        self.fill(self.draft / role, len(masked), records)

    def _row(self, role: str) -> dict[str, Any]:
        row = {'step': self.step, 'stage': self.labels.kind, 'split': role}
        row |= self.at_test if role == 'val' else {}
        row |= summarize(counts := self.counts(role, self.draft))
        return row | summarize_detail(ArrayStore(self.draft / role).stack(range(len(counts)), 1))

    @torch.no_grad()
    def _draw_samples(self, label: Renderers, source: Source) -> None:
        labels = self.labels
        pairwise = (
            labels.pairwise.load() if isinstance(labels, Segmentation) and labels.pairwise else None
        )
        for number, batch in enumerate(source.batches(self.samples.indices, most=1)):
            size = self.samples.record['sizes'][number]
            write_mask(self.draft / f'{labels.name}-{number}.png', label(batch)[0](size))
            if pairwise:
                gates = pairwise.gates(batch.inputs, source.view.score_grid(batch.size))[0]
                # The left-to-right gates of a tagged class, as red, green and blue.
                tags = source.samples[batch.indices[0]].tags or (0,)
                colours = gates[0, 0, :, min(tags[0], gates.shape[3] - 1)].abs().permute(1, 2, 0)
                picture = Image.fromarray((colours * 255).round().byte().cpu().numpy())
                with atomic(self.draft / f'step{self.step}-gates-{number}.png') as file:
                    picture.resize(size[::-1], Image.Resampling.NEAREST).save(file, 'PNG')

    def make(self) -> dict[str, Any]:
        label = self.labels.labeller()
        for role in self.splits:
            self._count(role, label)
        if is_main_process():
            self._draw_samples(label, source_of(self.context, 'train', self.features['train']))
        rows = list(map(self._row, self.splits))
        return {'metrics': rows, 'images': self.images}

    def report(self) -> None:
        tracker = self.context.journal.tracker
        classes = self.context.classes
        kind = self.labels.kind
        axis: dict[str, Any] = {'axis': 'em_step', 'at': self.step}
        for row in self.metrics:
            prefix = f'{row["split"]}/{kind}'
            keys = MEASURES + SIZE_MEASURES + DETAIL_MEASURES
            tracker.log({f'{prefix}/{k}': row[k] for k in keys if row.get(k) is not None}, **axis)
            table = list(zip(classes, row['class_iou'], row['class_precision']))
            tracker.table(f'classes/{prefix}', ['class', 'IoU', 'precision'], table, **axis)
        samples = []
        for number in range(len(self.samples.indices)):
            paths = {
                kind: self.folder / f'{self.labels.name}-{number}.png',
                'truth': self.samples.folder / f'truth-{number}.png',
            }
            masks = {name: read_mask(p, len(classes)) for name, p in paths.items() if p.exists()}
            samples.append((read_image(self.samples.folder / f'image-{number}.png'), masks))
        tracker.overlays(f'samples/{kind}', samples, classes, **axis)
