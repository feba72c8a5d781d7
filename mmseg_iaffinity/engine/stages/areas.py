"""The stage that keeps a unary network from shrinking the objects of its labels."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import torch
from mmseg.registry import MODELS

from ...errors import UserError
from ...formats.masks import UNKNOWN
from ...formats.stored.shards import ArrayStore
from ...methods.image_subset import choose_subset
from ...models import UnaryNetwork
from ...models.common.maps import resize_labels, resize_scores
from ...models.networks.areas import offsets_for_areas
from ..stage import BaseStage
from ..training.labels import TrainingLabels
from .labelling import Segmentation
from .preparation import source_of
from .training import Train

IMAGES_PER_CLASS = 40


def can_keep_areas(trained: Train) -> bool:
    """Seeds and mined regions are unknown in places, so they do not tell the objects' areas."""
    if trained.network != 'unary':
        return False
    if not issubclass(MODELS.get(kind := trained.section.model['type']), UnaryNetwork):
        raise UserError(f'em.keep_areas needs a UnaryNetwork, and {kind} is none. Set it to False.')
    return isinstance(trained.maps.get('labels'), Segmentation)


class KeptAreas(BaseStage):
    """Stands for the `trained` unary, with offsets that give each class its area in its labels."""

    trains = True

    def __init__(self, trained: Train) -> None:
        self.trained, self.labels = trained, trained.maps['labels']
        self.features, self.section = trained.features, trained.section
        self.network, context = trained.network, trained.context
        most = IMAGES_PER_CLASS * (len(context.classes) - 1)
        self.images = min(most, len(context.data.splits['train'].samples))
        name = trained.name.removesuffix('-net') + '-areas'
        settings = {'images_per_class': IMAGES_PER_CLASS}
        inputs = dict(trained=trained, labels=self.labels)
        super().__init__(context, name, settings, inputs, trained.step, trained.tool)

    def load(self) -> UnaryNetwork:
        network = cast(UnaryNetwork, self.trained.load())
        network.set_offsets(torch.tensor(self.record['offsets']))
        return network

    def make(self) -> dict[str, Any]:
        context, network = self.context, self.trained.load()
        source, classes = source_of(context, 'train', self.features), len(context.classes)
        labels = TrainingLabels(self.labels.store, context.data.splits['train'])
        tags = [sample.tags for sample in source.samples]
        chosen = choose_subset(tags, self.images)

        @torch.no_grad()
        def records(shard: range) -> Iterator[list[np.ndarray]]:
            """For each image: its classes, their logits at its known cells, and their areas."""
            for batch in source.batches(chosen[shard.start : shard.stop]):
                grid = context.view.score_grid(batch.size)
                scores = resize_scores(network.predict(batch.inputs), grid).cpu()
                for index, tagged, logits in zip(batch.indices, batch.tags.cpu(), scores):
                    wanted = resize_labels(torch.from_numpy(labels.read(index)), grid, even=True)
                    known = wanted != UNKNOWN
                    areas = wanted[known].bincount(minlength=classes)[tagged]
                    numbers = tagged.nonzero()[:, 0].int()
                    found = numbers, logits[tagged][:, known].half(), areas.int()
                    yield [values.numpy() for values in found]

        store: ArrayStore = self.fill(self.draft, len(chosen), records)
        images = [[store.read(index, part) for part in range(3)] for index in range(len(chosen))]
        offsets, kept = offsets_for_areas(images, classes)
        return {'offsets': offsets.tolist(), 'kept': kept.round(3).tolist(), 'images': len(chosen)}
