"""The finished model: the unary network, then the pairwise one or another refiner."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from mmengine.runner.checkpoint import CheckpointLoader, load_from_local
from mmengine.structures import PixelData
from mmseg.models import BaseSegmentor
from mmseg.registry import MODELS, TASK_UTILS
from mmseg.structures import SegDataSample
from torch import Tensor

from ..errors import UserError
from ..formats.images.bit_depth import Pixels
from ..formats.images.finding import find_images
from ..formats.images.gaps import filled
from ..formats.images.georeferencing import ground_resolution
from ..formats.images.reader import OVERSHOOT, ImageSource, Picture, read_picture
from ..formats.masks import UNKNOWN
from ..formats.stored.upgrade import upgrade_network, upgrade_view
from ..formats.stored.weights import load_checkpoint
from .common.maps import best_class, resize_scores, restrict
from .common.view import View, to_batch
from .large_images import Scale
from .networks.base import Inputs, Network, use_channels_last
from .refining import THRESHOLD, refine_with
from .results import Result, Results
from .rules.refiners import refined_scores
from .test_time_views import AtTest
from .tiling import segment_in_tiles
from .unfamiliar_images import Familiar

MODEL_VERSION = 2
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


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=4)


def _each_image(source: Any) -> Iterator[ImageSource]:
    if isinstance(source, str | os.PathLike):
        images, unread = find_images(source)
        if not images:
            raise UserError(' '.join([f'There are no images in {source}.', *unread]))
        _warn(unread)
        yield from images
    elif isinstance(source, Iterable) and not isinstance(source, np.ndarray | Tensor | bytes):
        for each in source:
            yield from _each_image(each)
    else:
        yield source


def _from_mmseg(image: Tensor) -> np.ndarray:
    """uint8 RGB (H, W, 3) from the BGR tensor (3, H, W) that mmseg gives."""
    if image.ndim != 3 or len(image) != 3:
        raise UserError(
            f'A tensor must be a batch (N, 3, H, W) or a list of (3, H, W), but its images are '
            f'{tuple(image.shape)}. For one image, give tensor[None].'
        )
    low, high = float(image.min()), float(image.max())
    is_scaled = image.is_floating_point() and 0 < high <= 1 + OVERSHOOT
    if is_scaled or not 0 <= low <= high <= 255:
        raise UserError(
            f"A tensor must be BGR from 0 to 255, as mmseg's are, and this one runs from {low:g} "
            f'to {high:g}. For RGB from 0 to 1, give the array tensor.permute(1, 2, 0).numpy().'
        )
    return image.flip(0).permute(1, 2, 0).float().round().byte().cpu().numpy()


@MODELS.register_module()
class IAffinitySegmentor(BaseSegmentor):
    """Takes uint8 BGR images of any size, as mmseg's loaders give them, and resizes them itself.

    Args:
        view: The arguments of `View`.
        unary, pairwise: The networks.
        refiner: A `Refiner` that learns nothing, in place of `pairwise`.
        encoder: The frozen encoder, if the networks were trained on cached features.
        pretrained, train_cfg: Unused; `mmseg.apis.init_model` sets them.
        classifier: Its predicted tags weigh the classes where the true ones are not given.
        pixels: The `window` and `bands` by which its training images were read.
        test: The `scales`, `flip` and `crf` that it uses unless it is told otherwise.
        familiar: The arguments of `Familiar`, if it can tell images unlike its own.
        version: Of these settings. A stored model keeps the defaults of its own.
    """

    scale = Scale(448)  # of its training images, unless its file says otherwise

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
        familiar: dict | None = None,
        refiner: dict | None = None,
        version: int = 1,
    ) -> None:
        super().__init__()
        if version > MODEL_VERSION:
            raise UserError(f'The model has version {version}. Upgrade mmseg_iaffinity to read it.')
        if version < MODEL_VERSION:
            view = upgrade_view(view)
            unary, pairwise, encoder = map(upgrade_network, (unary, pairwise, encoder))
        self.view, self.pixels = View(**view), Pixels(**pixels or {})
        self.at_test = AtTest(**test or {})
        self.unary = MODELS.build(unary)
        self.pairwise = MODELS.build(pairwise) if pairwise else None
        self.refiner = TASK_UTILS.build(refiner) if refiner else None
        self.encoder = MODELS.build(encoder) if encoder else None
        self.classifier = MODELS.build(classifier) if classifier else None
        self.familiar = Familiar(**familiar) if familiar else None
        self.num_classes = self.out_channels = unary['num_classes']
        self.align_corners = False
        use_channels_last(self)

    def scores(self, inputs: Inputs, size: Sequence[int], tags: Tensor | None = None) -> Tensor:
        """The networks' logits (N, C, h, w), among `tags` (N, C) if given."""
        networks = dict(unary=self.unary, pairwise=self.pairwise, classifier=self.classifier)
        return score_images(inputs, self.view.score_grid(size), tags, **networks)[1]

    def extract_feat(self, inputs: Tensor) -> Inputs:
        """What the networks take, for RGB `inputs` (N, 3, H, W) at the view's size."""
        if self.encoder is None:
            return inputs
        return [level.float() for level in self.encoder.predict(inputs)]

    def image_scores(
        self, image: np.ndarray, at_test: AtTest | None = None
    ) -> tuple[Tensor, list[bool]]:
        """Logits (C, h, w) for a uint8 RGB `image` (H, W, 3), and which views are unfamiliar."""
        doubts = []

        def scores_of(scale: float, flip: bool) -> Tensor:
            seen = self.view.resize(image, scale, test=True)[:, :: -1 if flip else 1].copy()
            inputs = self.extract_feat(to_batch([seen]).to(self.unary.std.device))
            if self.familiar:
                doubts.append(self.familiar.distance(inputs[self.familiar.level]) > 1)
            scores = self.scores(inputs, seen.shape[:2])[0]
            return refined_scores(self.refiner, seen, scores) if self.refiner else scores

        return (at_test or self.at_test).scores(scores_of, lambda: image), doubts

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
            tile: Work in overlapping windows of this many pixels, or with 0 shrink the whole.
                By default the model chooses, and for a large image warns of its choice.
            scales, flip, crf: As in a config's `test` section, whose values None stands for.
        """
        at_test = self.at_test.but(scales=scales, flip=flip, crf=crf)
        return self.label(*self._read(image, tile), at_test)[0]

    def refine(self, image: ImageSource, given: Any, threshold: float = THRESHOLD) -> np.ndarray:
        """uint8 labels (H, W): another method's, after this model's affinities.

        Args:
            given: A mask (H, W) of any classes, or a dict with a map (h, w) for each class number.
            threshold: Of the background, as a share of a map's peak, unless it has a map as 0.
        """
        picture = self._read(image, 0)[0]
        return refine_with(self, filled(picture.rgb, picture.missing), given, threshold)

    def _read(self, image: ImageSource, tile: int | None) -> tuple[Picture, int]:
        picture = read_picture(image, self.pixels)
        tile, said = self.choose_tile(picture, image, tile)
        _warn([*picture.notes, *said])
        return picture, tile

    @torch.no_grad()
    def choose_tile(
        self, picture: Picture, source: ImageSource, given: int | None = None
    ) -> tuple[int, list[str]]:
        """The `given` tile, or else `Scale.choose` for the `picture` read from `source`."""

        def distance(image: np.ndarray) -> float:
            assert self.familiar
            seen = to_batch([self.view.resize(image)]).to(self.unary.std.device)
            return self.familiar.distance(self.extract_feat(seen)[self.familiar.level])

        if given is not None:
            return given, []
        path = Path(source) if isinstance(source, str | os.PathLike) else None
        ground = ground_resolution(path) if path and self.scale.ground else None
        return self.scale.choose(path or 'The image', picture, ground, self.familiar and distance)

    @torch.no_grad()
    def label(
        self, picture: Picture, tile: int, at_test: AtTest, with_confidence: bool = False
    ) -> tuple[np.ndarray, np.ndarray | None, bool | None]:
        """Its labels (H, W), their float16 confidence, and whether most of it is unfamiliar."""
        doubts: list[bool] = []

        def scores_of(window: np.ndarray) -> Tensor:
            scores, found = self.image_scores(window, at_test)
            doubts.extend(found)
            return scores

        gaps = picture.missing
        labels, confidence = segment_in_tiles(picture.rgb, tile, scores_of, gaps, with_confidence)
        if gaps is not None:
            np.putmask(labels, gaps, UNKNOWN)
            if confidence is not None:
                np.putmask(confidence, gaps, 0)
        return labels, confidence, 2 * sum(doubts) > len(doubts) if self.familiar else None

    def forward(
        self, inputs: Any, data_samples: Any = None, mode: str = 'tensor', **options: Any
    ) -> Any:
        """Tensors go to mmseg. Anything else gives a list with a `Result` for each image.

        Args:
            inputs: A path, a folder, a pattern, an array, a Pillow image, or several of them.
            options: Those of `segment`, and `stream=True` to get the results one at a time.
        """
        first = inputs[0] if isinstance(inputs, list | tuple) and inputs else inputs
        if isinstance(first, Tensor):
            return super().forward(inputs, data_samples, mode, **options)
        if unknown := options.keys() - {'stream', 'tile', 'scales', 'flip', 'crf'}:
            raise UserError(
                f'A model takes stream, tile, scales, flip and crf, not {min(unknown)}.'
            )
        stream, tile = options.pop('stream', False), options.pop('tile', None)
        results = self._results(inputs, tile, self.at_test.but(**options))
        return results if stream else Results.gather(results)

    def _results(self, inputs: Any, tile: int | None, at_test: AtTest) -> Iterator[Result]:
        """A damaged file is passed over with a warning, unless no image can be read."""
        numbers = map(str, range(self.num_classes))
        classes = list(getattr(self, 'dataset_meta', {}).get('classes', numbers))
        errors, count = list[UserError](), 0
        for image in _each_image(inputs):
            path = Path(image) if isinstance(image, str | os.PathLike) else None
            try:
                picture, chosen = self._read(image, tile)
            except UserError as error:
                if not path:
                    raise
                errors.append(error)
                continue
            mask, halves, unfamiliar = self.label(picture, chosen, at_test, with_confidence=True)
            confidence = np.asarray(halves, np.float32).clip(0, 1)
            # The caller may fill its array with the next frame.
            rgb = picture.rgb.copy() if isinstance(image, np.ndarray) else picture.rgb
            count += 1
            yield Result(rgb, mask, confidence, classes, unfamiliar, path, self.pixels)
        if errors and not count:
            raise errors[0]
        for reason in errors:
            warnings.warn(f'{reason} It has no result.', stacklevel=3)

    def _forward(self, inputs: Sequence[Tensor], data_samples: Any = None) -> list[Tensor]:
        """Logits (C, h, w) for each BGR image (3, H, W)."""
        return [self.image_scores(_from_mmseg(image))[0] for image in inputs]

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


@CheckpointLoader.register_scheme(prefixes=r'[^:]*model\.pth$', force=True)
def _load_for_mmengine(filename: str, map_location: Any) -> dict[str, Any]:
    """Keeps `init_model` from mmengine's unrestricted pickle, for our models and no others."""
    path = Path(filename).expanduser()
    config = path.with_name('model.py')
    if config.is_file() and b'IAffinitySegmentor' in config.read_bytes():
        return load_checkpoint(path)
    return load_from_local(filename, map_location)
