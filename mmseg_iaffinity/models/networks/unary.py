"""The unary network (section 3.2.1 of the paper)."""

from collections.abc import Sequence
from typing import Any

import torch
from mmseg.registry import MODELS
from torch import Tensor, nn

from ...formats.masks import UNKNOWN
from ..common.levels import Levels, StoredLevels, cells_of, join
from ..common.maps import enlarged
from ..heads.decode import LightHead
from .base import Inputs, Network
from .losses import tagged_dice
from .mistakes import as_labelled


@MODELS.register_module()
class UnaryNetwork(Network):
    """Any mmseg backbone and decode head, trained on labels that may be unknown in places.

    Args:
        decode_head: It must give one tensor of logits. Its `loss_decode` is the loss.
        loss_scale: The loss is taken on logits enlarged by this factor. With a backbone of its own,
            it is taken on the score grid instead.
        cells: Take the loss on this many random cells of each image instead. With a pointwise
            `LightHead` no others are computed, so a batch can hold many more images.
        dice: The weight of a Dice loss on each tagged class, so that objects shrink less.
    """

    unused: tuple[str, ...] = ()  # the settings, its own or its head's, that its loss ignores
    offsets: Tensor | None

    def __init__(
        self,
        num_classes: int,
        decode_head: dict,
        loss_scale: int = 1,
        cells: int | None = None,
        dice: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if cells is not None and (type(cells) is not int or cells < 1):
            raise ValueError('cells must be a positive whole number, or None')
        if dice < 0:
            raise ValueError('dice must not be negative')
        loss = dict(type='CrossEntropyLoss', avg_non_ignore=True)
        classes = dict(num_classes=num_classes, out_channels=num_classes)
        self.decode_head = MODELS.build({'loss_decode': loss, **decode_head, **classes})
        self.loss_scale, self.cells, self.dice = loss_scale, cells, dice
        self.register_buffer('offsets', None)

    @classmethod
    def fit_levels(cls, config: dict[str, Any], levels: Levels) -> dict[str, Any]:
        """For any of mmseg's heads, which take one level or a list of them."""
        head, usual = levels.choose(config['decode_head']), dict(loss_scale=1)
        for name in 'sampler', *cls.unused:
            if (config.get(name) or head.get(name) or None) not in (None, usual.get(name)):
                raise ValueError(f'the loss of {cls.__name__} has no use for {name}')
        in_index = head.get('in_index', -1)
        if isinstance(in_index, list | tuple):
            if len(in_index) == 1 and isinstance(head.get('in_channels'), int):
                head['in_channels'] = [head['in_channels']]
            head.setdefault('in_channels', [levels.channels(index) for index in in_index])
        elif 'in_channels' not in head:
            head['in_channels'] = levels.channels(in_index)
        if head.get('type') == 'FCNHead':  # without convolutions, it can have no other width
            head.setdefault('channels', head['in_channels'])
        return {**config, 'decode_head': head}

    def predict(self, inputs: Inputs) -> Tensor:
        """Logits (N, classes, h, w)."""
        levels = self.extract_feat(inputs)
        logits = self.place_scores(self.decode_head(levels), levels, inputs)
        return logits if self.offsets is None else logits + self.offsets[:, None, None]

    def set_offsets(self, offsets: Tensor) -> None:
        """Add `offsets` (classes,) to the logits of `predict`. The weights then carry them."""
        self.offsets = offsets.to(self.std.device, torch.float32, copy=True)

    def _load_from_state_dict(self, state_dict: dict, prefix: str, *args: Any) -> None:
        if (offsets := state_dict.get(f'{prefix}offsets')) is not None:
            self.set_offsets(offsets)
        super()._load_from_state_dict(state_dict, prefix, *args)

    def _enlarged(self, inputs: Inputs) -> Tensor:
        """The logits (N, classes, h, w) that the loss is taken on."""
        if self.geometry:  # `predict` has enlarged them to the score grid already
            return self.predict(inputs)
        return enlarged(self.predict(inputs), self.loss_scale)

    def _draw(self, labels: Tensor, cells: int) -> list[Tensor]:
        """The rows and columns (N, cells, 1) of random cells of `labels` (N, h, w)."""
        return [torch.randint(side, (len(labels), cells, 1)) for side in labels.shape[1:]]

    def _weighed(self, logits: Tensor, labels: Tensor) -> Tensor:
        """`logits` (N, classes, h, w) as the head's losses get them, unless `labels` are drawn."""
        return logits

    def _sample(self, inputs: Inputs, labels: Tensor, cells: int) -> tuple[Tensor, Tensor]:
        """Logits (N, classes, cells, 1) and their labels (N, cells, 1)."""
        head, features = self.decode_head, self.extract_feat(inputs)

        def pick(count: int, size: Sequence[int]) -> list[Tensor]:
            nonlocal labels
            places = self._draw(labels := self.labels_at(labels, size), cells)
            labels = cells_of(labels[:, None], lambda *_: places)[:, 0]
            return places

        if self.geometry:
            logits = cells_of(self.place_scores(head(features), features, inputs), pick)
        elif not (isinstance(head, LightHead) and head.pointwise):
            logits = cells_of(head(features), pick)
        elif isinstance(features, StoredLevels):
            logits = head.classify(features.cells(head.in_index, pick))
        else:
            logits = head.classify(cells_of(join(features, head.in_index), pick))
        return logits, labels

    def loss(
        self,
        inputs: Inputs,
        labels: Tensor,
        *,
        tags: Any = None,
        mistakes: Any = None,
        drawn: bool = False,
        **_: Any,
    ) -> dict[str, Tensor]:
        """`labels` is (N, H, W) at any stride, and `mistakes` their `mistake_rates`, if known."""
        if self.cells:
            logits, labels = self._sample(inputs, labels, self.cells)
        else:
            logits = self._enlarged(inputs)
            labels = self.labels_at(labels, logits.shape[-2:])
        logits, losses = as_labelled(logits, mistakes, tags), self.decode_head.loss_decode
        weighed = logits if drawn else self._weighed(logits, labels)
        found: dict[str, Tensor] = {}
        for loss in losses if isinstance(losses, nn.ModuleList) else [losses]:
            value = loss(weighed, labels.long(), ignore_index=UNKNOWN)
            name = str(loss.loss_name)
            found[name] = found.get(name, 0) + value
        if self.dice:
            overlap = self.dice * tagged_dice(logits.float().log_softmax(1), labels, tags)
            found['loss_dice'] = found.get('loss_dice', 0) + overlap
        return found
