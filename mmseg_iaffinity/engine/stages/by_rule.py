"""Stages whose labels come from a component."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...components import ImageBatch, Mapper, Run
from ...errors import UserError
from ...formats.masks import UNKNOWN
from ...models.common.maps import resized
from ..context import Context
from ..stage import BaseStage
from ..training.batches import Source
from .labelling import Labels, Records, Renderers
from .preparation import Features, image_settings


class RuleLabels(Labels):
    """The labels of `rule.labeller(run, **inputs)`."""

    def __init__(
        self,
        context: Context,
        run: Run,
        kind: str,
        *,
        step: int,
        features: Features | None,
        rule: Any,
        settings: Mapping[str, Any],
        inputs: Mapping[str, BaseStage],
        needs_tags: bool = True,
        subset: Sequence[int] | None = None,
    ) -> None:
        if not any(stage.trains or isinstance(stage, Labels) for stage in inputs.values()):
            # No input stands for the data.
            tags = context.data.splits['train'].tags_hash
            settings = {**settings, **image_settings(context), 'tags': tags}
        if not needs_tags and (stored := [k for k, v in inputs.items() if hasattr(v, 'store')]):
            raise UserError(
                f'{type(rule).__name__} cannot label without tags, as its input `{stored[0]}` '
                'covers the training images alone. Give it trained networks.'
            )
        super().__init__(context, kind, step, features, settings, inputs, subset)
        self.builder, self.rule, self.given, self.needs_tags = run, rule, inputs, needs_tags
        self.has_maps = hasattr(rule, 'mapper')

    def mapper(self) -> Mapper:
        return self.rule.mapper(self.builder, **self.given)

    def warnings(self) -> list[str]:
        return self.rule.doubts(self.builder, **self.given) if hasattr(self.rule, 'doubts') else []

    def _render(self, found: Any, tags: Tensor | None, size: Sequence[int]) -> np.ndarray:
        """Keeps any rule to the tags, so that its scores compare with the others'."""
        labels = found(size) if callable(found) else found
        labels = labels.cpu().numpy() if isinstance(labels, Tensor) else np.asarray(labels)
        name, count = type(self.rule).__name__, len(self.context.classes)
        if labels.ndim != 2 or labels.dtype.kind not in 'iu' or not labels.size:
            raise UserError(f'{name} gave {labels.dtype} {labels.shape}, not integers (H, W).')
        if (wrong := labels[(labels < 0) | (labels >= count) & (labels != UNKNOWN)]).size:
            raise UserError(
                f'{name} gave the label {wrong[0]}, not a class from 0 to {count - 1} or 255.'
            )
        labels = resized(labels.astype(np.uint8), size)
        if tags is None:
            return labels
        kept, table = np.flatnonzero(tags.cpu()), np.full(UNKNOWN + 1, UNKNOWN, np.uint8)
        table[kept] = kept
        return table[labels]

    def labeller(self) -> Renderers:
        label = self.rule.labeller(self.builder, **self.given)

        def renderers(batch: ImageBatch) -> list[functools.partial]:
            tags = [None] * len(batch.indices) if batch.tags is None else batch.tags
            return [
                functools.partial(self._render, *p) for p in zip(label(batch), tags, strict=True)
            ]

        return renderers


class MapLabels(RuleLabels):
    """Labels from maps (K, h, w) of each image's own classes. Field 1 keeps the maps, as float16.

    `rule.places(maps, size)` counts through those classes, from 0 for the background.
    """

    def size(self) -> int:
        return 40_000 * len(self.context.data.splits['train'].samples)

    def stored(self, index: int) -> Tensor:
        return torch.from_numpy(self.store.read(index, 1)).float()

    def _render_maps(self, index: int, maps: Tensor, size: Sequence[int]) -> np.ndarray:
        tags = self.context.data.splits['train'].samples[index].tags
        classes = np.arange(256, dtype=np.uint8)
        classes[1 : 1 + len(tags)] = tags
        return classes[self.rule.places(maps, size)]

    def recorder(self, source: Source) -> Records:
        maps_of = self.mapper()

        def records(shard: Sequence[int]) -> Iterator[list[np.ndarray]]:
            for batch in source.batches(shard):
                grid = self.context.view.label_grid(batch.size)
                for index, maps in zip(batch.indices, maps_of(batch)):
                    yield [self._render_maps(index, maps, grid), maps.half().cpu().numpy()]

        return records

    def labeller(self) -> Renderers:
        return lambda batch: [
            functools.partial(self._render_maps, i, self.stored(i)) for i in batch.indices
        ]
