"""Seeds and mined regions for small findings."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import cv2
import numpy as np
import torch
from mmengine.config import Config
from mmseg.registry import TASK_UTILS
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.special import expit, logit
from torch import Tensor

from ...components import ImageBatch, Labeller, MiningRule, Run, SeedRule, Stage
from ...errors import UserError, say_once
from ...formats.settings import flatten
from ...models.common.maps import over_peaks, resize_scores, restrict
from ...models.common.regions import region_means
from .extent import ExtentProbe, with_extent
from .painting import Painter

BINS, BIN_BLUR = 128, 2
CHANNEL_WEIGHTS = 1, 0.5, 0.5  # brightness, and the two of colour
PROBED_IMAGES = 250  # about this many tagged ones teach the probe
LIKELY, WHOLE = 0.5, 0.35  # of the probe's peak: to confirm a finding, and to outline a wide one
FEWEST_CLEAN = 5
FEW_CLEAN, FEW_CLEAN_SHARE = 50, 0.2  # under either, a network learns those images by heart


def _check_clean(count: int) -> None:
    if count < FEWEST_CLEAN:
        raise UserError(
            f'This recipe learns what is normal from training images without tags. There are '
            f'{count}, and it needs at least {FEWEST_CLEAN}. Add images with no finding, or use '
            'folder_objects. If a tag such as "good" marks them, set dataset.no_class=[good]; if '
            'your sheet lacks them, dataset.unlisted=background.'
        )


def colour_evidence(found: np.ndarray, image: np.ndarray, reach: float) -> np.ndarray:
    """(H, W): the log odds that each pixel has the colour of a finding, and not of its surround.

    Args:
        found: (H, W), from 0 to 1.
        image: uint8 RGB (H, W, 3).
        reach: The width of the surround, as a share of the image's side.
    """
    near = gaussian_filter(found, reach * np.sqrt(found.size))
    sides = found**2, near * (1 - found) ** 2
    channels = cv2.cvtColor(image, cv2.COLOR_RGB2YCrCb).transpose(2, 0, 1) // (256 // BINS)
    evidence = np.zeros_like(found)
    for bins, weight in zip(channels, CHANNEL_WEIGHTS):
        counts = [np.bincount(bins.ravel(), side.ravel(), BINS) for side in sides]
        shares = gaussian_filter1d([each / max(each.sum(), 1e-9) for each in counts], BIN_BLUR)
        evidence += weight * np.log((shares[0] + 1e-3) / (shares[1] + 1e-3))[bins]
    return evidence


@dataclass(kw_only=True)
class _Outlines:
    """Sharpens each tagged class's map by the image's own colours and superpixels.

    Args:
        threshold: Above this share of its class's peak, a pixel is a finding.
        colour, reach: The weight of `colour_evidence`, and its reach.
        region_share: How much a pixel's superpixel counts, against the pixel itself.
    """

    threshold: float = 0.45
    colour: float = 1.5
    reach: float = 0.04
    region_share: float = 0.67

    def __post_init__(self) -> None:
        if not (0 < self.threshold < 1 and 0 <= self.region_share <= 1):
            raise ValueError('threshold and region_share must be between 0 and 1')
        if self.colour < 0 or self.reach <= 0:
            raise ValueError('colour must be 0 or more, and reach above 0')

    def sharpen(self, maps: Tensor, image: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """(K, H, W) from probabilities `maps` (K, h, w), an `image` and its `regions` (H, W)."""
        image = cv2.resize(image, regions.shape[::-1], None, 0, 0, cv2.INTER_AREA)
        found = resize_scores(over_peaks(maps.float().cpu())[None], regions.shape)[0].numpy()
        evidence = np.stack([colour_evidence(each, image, self.reach) for each in found])
        found = expit(logit(found.clip(1e-4, 0.99)) + self.colour * evidence)
        found += self.region_share * (region_means(found, regions) - found)
        return found / found.max((1, 2), keepdims=True)

    def outliner(self, maps_of: Callable[[ImageBatch], Tensor], regions: Stage) -> Labeller:
        """`maps_of` gives probabilities (N, classes, h, w)."""

        def outline(batch: ImageBatch) -> Sequence[np.ndarray]:
            maps, labels = functools.cache(lambda: maps_of(batch)), []
            for place, (index, tags) in enumerate(zip(batch.indices, batch.tags)):
                classes = np.flatnonzero(tags.cpu())
                if len(classes) == 1:  # an image without tags is sure background
                    labels.append(np.zeros((1, 1), np.uint8))
                    continue
                fine = regions.finest(index)
                found = self.sharpen(maps()[place][tags][1:], batch.image(index), fine)
                labels.append(classes[(found.argmax(0) + 1) * (found.max(0) > self.threshold)])
            return labels

        return outline


@TASK_UTILS.register_module()
@dataclass
class ColourVoting(_Outlines, MiningRule):
    """Outlines the unary's findings. Every pixel gets a label, so that no halo can grow."""

    def build(self, run: Run, *, unary: Stage, labels: Stage) -> Stage:
        return run.label('mined', step=unary.step, rule=self, unary=unary, regions=run.superpixels)

    def labeller(self, run: Run, unary: Stage, regions: Stage) -> Labeller:
        network = unary.load()
        return self.outliner(
            lambda batch: restrict(network.predict(batch.inputs), batch.tags).softmax(1), regions
        )


@TASK_UTILS.register_module()
@dataclass
class PaintedSeeds(_Outlines, SeedRule):
    """Outlines what an `AnomalyNetwork` finds. Activation maps only choose among several tags.

    Args:
        network: Its settings, as in the config's `unary`.
        images: How many images without tags to paint findings on.
        vary: Flip, move and relight those images first.
        extent_view: The (H, W) at which the config's `second_features` see the images, to tell how
            far a finding reaches. None does without them.
        least_width: Of a finding that only those see, as a share of the image's side.
        few_clean: In a config, the settings that replace these where few images have no tags.
    """

    network: dict = field(default_factory=dict)
    images: int = 600
    vary: bool = False
    extent_view: Sequence[int] | None = None
    least_width: float = 0.18

    @classmethod
    def fit_tags(cls, config: dict[str, Any], tags: Sequence[Sequence[int]]) -> dict[str, Any]:
        """`config`, with its `few_clean` applied or dropped."""
        config, clean = dict(config), sum(not each for each in tags)
        _check_clean(clean)
        changes = config.pop('few_clean', None)
        if not changes or clean >= max(FEW_CLEAN, FEW_CLEAN_SHARE * len(tags)):
            return config
        say_once(
            f'Only {clean:,} of the {len(tags):,} training images have no finding, so the settings '
            'of seeds.few_clean apply. More such images would give better masks.'
        )
        merged = Config(config)
        merged.merge_from_dict(flatten(changes))
        return merged.to_dict()

    def build(self, run: Run) -> Stage:
        painted = run.synthesize('painted', Painter(self.vary), images=self.images)
        coarse: Any = {'coarse': run.encode(self.extent_view)} if self.extent_view else {}
        return run.label(
            'seeds',
            step=0,
            rule=self,
            anomaly=run.train('anomaly', step=0, settings=self.network, extras=[painted]),
            classifier=run.train('classifier', step=0),
            regions=run.superpixels,
            **coarse,
        )

    def labeller(self, run: Run, **inputs: Stage) -> Labeller:
        anomaly, classifier = inputs['anomaly'].load(), inputs['classifier'].load()

        def maps_of(batch: ImageBatch) -> Tensor:
            found, tags = anomaly.log_odds(batch.inputs).sigmoid(), batch.tags[:, 1:]
            shares = tags[:, :, None, None].float()
            if tags.sum(1).max() > 1:
                maps = resize_scores(over_peaks(classifier.predict(batch.inputs)), found.shape[2:])
                shares = restrict(5 * maps, tags).softmax(1)
            return torch.cat([1 - found, found * shares], 1)

        outline = self.outliner(maps_of, inputs['regions'])
        if 'coarse' not in inputs:
            return outline
        return self._extender(run, outline, inputs['coarse'], inputs['regions'])

    @torch.no_grad()
    def _extender(self, run: Run, outline: Labeller, coarse: Stage, regions: Stage) -> Labeller:
        """`outline` teaches a probe of the `coarse` cells, which then corrects it."""
        count = PROBED_IMAGES * len(run.tags) // max(sum(map(bool, run.tags)), 1)
        examples = [
            (coarse.store.read(index), np.asarray(labels))
            for batch in run.sample(count)
            for index, labels in zip(batch.indices, outline(batch))
            if np.any(np.asarray(labels))
        ]
        if not examples:  # as in a trial run
            return outline
        probe = ExtentProbe(examples)

        def extend(batch: ImageBatch, index: int, labels: Any) -> np.ndarray:
            if not labels.any():
                return labels
            found = probe(coarse.store.read(index), labels.shape)
            whole = self.sharpen(found, batch.image(index), regions.finest(index))[0] > WHOLE
            width = round(self.least_width * labels.size**0.5)
            return with_extent(labels, found[0].numpy() > LIKELY, whole, width)

        return lambda batch: [extend(batch, *each) for each in zip(batch.indices, outline(batch))]
