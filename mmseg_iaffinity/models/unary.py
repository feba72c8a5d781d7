"""The unary network (section 3.2.1 of the paper)."""

from typing import Any

from mmseg.registry import MODELS
from torch import Tensor, nn

from ..formats.masks import UNKNOWN
from .maps import resize_labels, resize_scores
from .network import Inputs, Network


@MODELS.register_module()
class UnaryNetwork(Network):
    """Any mmseg backbone and decode head, trained on labels that may be unknown in places.

    Args:
        decode_head: It must give one tensor of logits. Its `loss_decode` is the loss.
        loss_scale: The loss is taken on logits enlarged by this factor.
    """

    def __init__(
        self, num_classes: int, decode_head: dict, loss_scale: int = 1, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        loss = dict(type='CrossEntropyLoss', avg_non_ignore=True)
        classes = dict(num_classes=num_classes, out_channels=num_classes)
        self.decode_head = MODELS.build({'loss_decode': loss, **decode_head, **classes})
        self.loss_scale = loss_scale

    def predict(self, inputs: Inputs) -> Tensor:
        """Logits (N, classes, h, w)."""
        return self.decode_head(self.extract_feat(inputs))

    def loss(self, inputs: Inputs, labels: Tensor, **_: Any) -> dict[str, Tensor]:
        """`labels` is (N, H, W), at any stride."""
        logits = self.predict(inputs)
        size = [side * self.loss_scale for side in logits.shape[-2:]]
        logits, labels = resize_scores(logits, size), resize_labels(labels, size).long()
        losses = self.decode_head.loss_decode
        found: dict[str, Tensor] = {}
        for loss in losses if isinstance(losses, nn.ModuleList) else [losses]:
            value = loss(logits, labels, ignore_index=UNKNOWN)
            name = str(loss.loss_name)
            found[name] = found.get(name, 0) + value
        return found
