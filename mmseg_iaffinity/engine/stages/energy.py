"""The energy of a step's affinities (Table 7 of the paper). It needs no masks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...datasets.sampling import evenly
from ...formats.masks import UNKNOWN
from ...formats.stored.shards import ArrayStore
from ...models.common.maps import resize_labels, resize_scores
from ..stage import BaseStage
from .labelling import Labels, Segmentation
from .preparation import source_of

IMAGES, SHARE_IMAGES = 500, 100
NAMES = 'energy', 'mined_energy', 'changed'


def energy_terms(unary: Tensor, pairwise: Tensor, labels: Tensor) -> np.ndarray:
    """Sums and pixel counts (2, 3) for one image's probabilities (C, h, w) and `labels` (h, w).

    With G = I - L, L a is a - G a. The three are a.La over all pixels, Y.La over the pixels that
    Y labels, and the pixels whose class propagation changes.
    """
    difference, known = unary - pairwise, labels != UNKNOWN
    along_labels = difference.gather(0, labels.masked_fill(~known, 0).long()[None])[0]
    changed = unary.max(0).indices != pairwise.max(0).indices
    sums = (unary * difference).sum(), along_labels[known].sum(), 100 * changed.sum()
    counts = labels.numel(), int(known.sum()), labels.numel()
    return np.array([[float(value) for value in sums], counts], np.float32)


class Energy(BaseStage):
    """`supervision` is what the pairwise network of `refined` was trained on."""

    def __init__(self, refined: Segmentation, supervision: Labels) -> None:
        inputs, name = dict(refined=refined, supervision=supervision), f'step{refined.step}-energy'
        super().__init__(
            refined.context, name, {'images': IMAGES}, inputs, refined.step, refined.tool
        )
        self.refined, self.supervision = refined, supervision
        self.images = min(IMAGES, supervision.images)

    def terms(self) -> np.ndarray:
        """(images, 2, 3): see `energy_terms`."""
        return ArrayStore(self.folder).stack(range(self.record['images']))

    def make(self) -> dict[str, Any]:
        source = source_of(self.context, 'train', self.refined.features)
        chosen, scores_of = evenly(self.supervision.indices, self.images), self.refined.scorer()

        def records(shard: range) -> Iterator[list[np.ndarray]]:
            for batch in source.batches(chosen[shard.start : shard.stop]):
                before, after = scores_of(batch)
                after = resize_scores(after, before.shape[-2:])
                for index, tags, *pair in zip(batch.indices, batch.tags, before, after):
                    unary, pairwise = (scores[tags].softmax(0) for scores in pair)
                    labels = torch.from_numpy(self.supervision.store.read(index)).to(unary.device)
                    labels = resize_labels(labels, unary.shape[1:]).long()
                    place = torch.nn.functional.pad(
                        tags.cumsum(0) - 1, (0, 256 - len(tags)), value=UNKNOWN
                    )
                    yield [energy_terms(unary, pairwise, place[labels])]

        store = self.fill(self.draft, len(chosen), records)
        sums, counts = store.stack(range(len(chosen))).sum(0, dtype=np.float64)
        means = dict(zip(NAMES, (sums / np.maximum(counts, 1)).round(6).tolist()))
        least, shares = self.context.data.dataset.fewest_open_tags, []
        for index in evenly(chosen, SHARE_IMAGES):
            free = len(source.samples[index].tags) >= least
            shares.append(free and (self.refined.store.read(index) != 0).mean())
        means['labelled'] = round(100 * float(np.mean(shares)), 4)
        return {
            'energy': {'step': self.step, **means, 'images': len(chosen)},
            'images': len(chosen),
        }

    def report(self) -> None:
        values = {f'energy/{name}': self.record['energy'][name] for name in NAMES}
        self.context.journal.tracker.log(values, 'em_step', self.step)
