"""The finished model: the unary network, then the pairwise one."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from mmengine.structures import PixelData
from mmseg.models import BaseSegmentor
from mmseg.registry import MODELS
from mmseg.structures import SegDataSample
from torch import Tensor

from ..formats.images.bit_depth import Pixels
from ..formats.images.reader import ImageSource, Picture, read_picture
from ..formats.masks import UNKNOWN
from .at_test import AtTest
from .common.maps import best_class, resize_scores, restrict
from .common.view import View, to_batch
from .networks.base import Inputs, Network, use_channels_last
from .tiling import segment_in_tiles

MAX_LOGITS = 1 << 26  # results carry `seg_logits` up to this many values (256 MB)


def score_images(
    inputs: Inputs,
    grid: Sequence[int],
    tags: Tensor | None,
    *,
    unary: Network,
    pairwise: Network | None,
    classifier: Network | None,
) -> tuple[Tensor, Tensor]:
    """Logits (N, C, *grid) before and after propagation; the latter among `tags` (N, C).

    Where there are no `tags`, those that `classifier` predicts weigh the classes.
    """
    predict = unary.predict_untagged if tags is None else unary.predict
    scores = resize_scores(predict(inputs), grid)
    if classifier and tags is None:
        scores = scores + classifier.prior(inputs)
    return scores, pairwise.predict(inputs, scores, tags) if pairwise else restrict(scores, tags)


@MODELS.register_module()
class IAffinitySegmentor(BaseSegmentor):
    """Takes uint8 BGR images of any size, as mmseg's loaders give them, and resizes them itself.

    Args:
        view: The arguments of `View`.
        unary, pairwise: The networks. Without `pairwise` the unary's scores are final.
        encoder: The frozen encoder, if the networks were trained on cached features.
        pretrained, train_cfg: Unused; `mmseg.apis.init_model` sets them.
        classifier: Its predicted tags weigh the classes where the true ones are not given.
        pixels: The `window` and `bands` by which its training images were read.
        test: The `scales`, `flip` and `crf` that it uses unless it is told otherwise.
    """

    training_side: int | None = None  # of a square as large as its usual training image

    def __init__(
        self,
        view: dict,
        unary: dict,
        pairwise: dict | None = None,
        encoder: dict | None = None,
        pretrained: None = None,
        train_cfg: None = None,
        classifier: dict | None = None,
        pixels: dict | None = None,
        test: dict | None = None,
    ) -> None:
        super().__init__()
        self.view, self.pixels = View(**view), Pixels(**pixels or {})
        self.at_test = AtTest(**test or {})
        self.unary = MODELS.build(unary)
        self.pairwise = MODELS.build(pairwise) if pairwise else None
        self.encoder = MODELS.build(encoder) if encoder else None
        self.classifier = MODELS.build(classifier) if classifier else None
        self.num_classes = self.out_channels = unary['num_classes']
        self.align_corners = False
        use_channels_last(self)

    def unary_scores(self, inputs: Inputs, size: Sequence[int]) -> Tensor:
        """Logits (N, C, h, w) on the score grid of images of `size`."""
        return resize_scores(self.unary.predict_untagged(inputs), self.view.score_grid(size))

    def scores(self, inputs: Inputs, size: Sequence[int], tags: Tensor | None = None) -> Tensor:
        """Final logits (N, C, h, w), among `tags` (N, C) if given."""
        networks = dict(unary=self.unary, pairwise=self.pairwise, classifier=self.classifier)
        return score_images(inputs, self.view.score_grid(size), tags, **networks)[1]

    def extract_feat(self, inputs: Tensor) -> Inputs:
        """What the networks take, for RGB `inputs` (N, 3, H, W) at the view's size."""
        if self.encoder is None:
            return inputs
        return [level.float() for level in self.encoder.predict(inputs)]

    def _image_scores(self, image: np.ndarray, at_test: AtTest | None = None) -> Tensor:
        """Logits (C, h, w) for a uint8 RGB `image` (H, W, 3)."""

        def scores_of(scale: float, flip: bool) -> Tensor:
            images = to_batch([self.view.resize(image, scale, test=True)]).to(self.unary.std.device)
            images = images.flip(3) if flip else images
            return self.scores(self.extract_feat(images), images.shape[-2:])[0]

        return (at_test or self.at_test).scores(scores_of, lambda: image)

    def segment(
        self,
        image: ImageSource,
        tile: int | None = None,
        scales: Sequence[float] | None = None,
        flip: bool | None = None,
        crf: bool | None = None,
    ) -> np.ndarray:
        """uint8 class indices (H, W) for a path, a Pillow image, or a grey, RGB or RGBA array.

        Where a file has no data, they are 255.

        Args:
            tile: Work in overlapping windows of this many pixels, and do not shrink the whole.
            scales, flip, crf: As in a config's `test` section, whose values None stands for.
        """
        at_test = self.at_test.but(scales=scales, flip=flip, crf=crf)
        picture = read_picture(image, self.pixels)
        for note in picture.notes:
            warnings.warn(note, stacklevel=2)
        return self.segment_picture(picture, tile, at_test)

    @torch.no_grad()
    def segment_picture(
        self, picture: Picture, tile: int | None = None, at_test: AtTest | None = None
    ) -> np.ndarray:
        scores_of = functools.partial(self._image_scores, at_test=at_test)
        if tile is None:
            labels = best_class(scores_of(picture.rgb), picture.rgb.shape[:2])
        else:
            labels = segment_in_tiles(picture.rgb, tile, scores_of, picture.missing)
        if picture.missing is not None:
            np.putmask(labels, picture.missing, UNKNOWN)
        return labels

    def _forward(self, inputs: Sequence[Tensor], data_samples: Any = None) -> list[Tensor]:
        """Logits (C, h, w) for each BGR image (3, H, W)."""
        arrays = (image.flip(0).permute(1, 2, 0).byte().cpu().numpy() for image in inputs)
        return [self._image_scores(array) for array in arrays]

    def encode_decode(self, inputs: Tensor, batch_data_samples: Any = None) -> Tensor:
        """Logits (N, C, H, W) for BGR images (N, 3, H, W)."""
        return resize_scores(torch.stack(self._forward(list(inputs))), inputs.shape[-2:])

    def predict(
        self, inputs: Sequence[Tensor], data_samples: list[SegDataSample] | None = None
    ) -> list[SegDataSample]:
        """`inputs` are BGR images (3, H, W)."""
        samples = data_samples or [SegDataSample() for _ in inputs]
        for image, scores, sample in zip(inputs, self._forward(inputs), samples):
            size = tuple(sample.get('ori_shape', image.shape[-2:]))
            if sample.get('flip'):
                scores = scores.flip(1 if sample.flip_direction == 'vertical' else 2)
            labels = torch.from_numpy(best_class(scores, size))
            sample.pred_sem_seg = PixelData(data=labels[None].to(scores.device, torch.long))
            if len(scores) * labels.numel() <= MAX_LOGITS:
                sample.seg_logits = PixelData(data=resize_scores(scores[None], size)[0])
        return samples

    def loss(self, inputs: Tensor, data_samples: Any) -> dict:
        raise NotImplementedError(
            'Its networks train in turn, from tags: use `iaffinity train-em`.'
        )


@MODELS.register_module('IAffinityTTA')
def _with_views(module: dict, **test: Any) -> IAffinitySegmentor:
    """A `tta_model` for mmseg. Its own would resize images that our model then resizes back."""
    return MODELS.build({**module, 'test': {**(module.get('test') or {}), **test}})
