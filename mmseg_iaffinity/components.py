"""The interface of seed rules, mining rules, refiners and methods. See docs/extending.md.

A component is a dataclass in mmseg's `TASK_UTILS`. Its fields are its settings, and `build` asks a
`Run` for its stages.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np
from torch import Tensor

if TYPE_CHECKING:
    from .formats.stored.shards import ArrayStore
    from .models.common.view import View

__all__ = ['ImageBatch', 'Method', 'MiningRule', 'Refiner', 'Run', 'SeedRule', 'Stage']


class Stage:
    """A part of a run. Asking a `Run` for one computes nothing.

    In `build`, give it to `Run`'s methods and read its `step`. By the time that a labeller is made,
    the stages that it was given are done, and the rest of this class works.

    Attributes:
        name: As the run prints it, such as 'step1-unary-net'.
        step: The EM step that it belongs to, with 0 for the seeds.
        store: Of labels or superpixels. `store.read(index)` gives a training image's map (h, w).
        has_maps: Whether its labels come from class maps, which `mapper` gives.
    """

    name: str
    step: int
    store: 'ArrayStore'
    has_maps = False

    def load(self) -> Any:
        """Of a result of `Run.train`: the trained network, ready to predict."""
        raise TypeError(f'{self.name} is not a network')

    def mapper(self) -> 'Mapper':
        """Of labels that have maps: what gives a batch's class maps."""
        raise TypeError(f'{self.name} has no class maps')

    def stored(self, index: int) -> Tensor:
        """Of a result of `Run.label_by_maps`: a training image's maps (K, h, w)."""
        raise TypeError(f'{self.name} keeps no class maps')

    def finest(self, index: int) -> np.ndarray:
        """Of `Run.superpixels`: a training image's regions (H, W), at the size they were made."""
        raise TypeError(f'{self.name} holds no superpixels')


@dataclass
class ImageBatch:
    """Whole images that are to be labelled.

    Args:
        inputs: What the networks take: uint8 RGB (N, 3, H, W), or cached levels (N, C, h, w).
        size: (H, W), at which the networks see them.
        indices: Their places in their split.
        tags: Boolean (N, classes) with the background first and set, or None outside `train`.
        image: Gives the uint8 RGB (H, W, 3) of one of `indices`.
    """

    inputs: Any
    size: tuple[int, ...]
    indices: Sequence[int]
    tags: Any
    image: Callable[..., np.ndarray]


# Gives one image's uint8 labels at any (H, W).
Renderer = Callable[[Sequence[int]], np.ndarray]
# For each image, gives a renderer, or class numbers (h, w) with 255 for unknown.
Labeller = Callable[[ImageBatch], Sequence[Renderer | np.ndarray]]
Mapper = Callable[[ImageBatch], Tensor | Sequence[Tensor]]
# An object whose attributes are its settings. From a random generator, a reader of the training
# images and their tags, it gives a uint8 image (H, W, 3) and a boolean mask (H, W).
ImageMaker = Callable[
    [np.random.Generator, Callable[[int], np.ndarray], Sequence[Sequence[int]]],
    tuple[np.ndarray, np.ndarray],
]


class Run(Protocol):
    """What a component may ask of a run. Asking for a stage computes nothing."""

    steps: range
    classes: tuple[str, ...]
    tags: Sequence[Sequence[int]]  # the class numbers of each training image
    view: 'View'
    em: Any  # the config's section of that name

    @property
    def superpixels(self) -> Stage: ...

    def component(self, section: str) -> Any:
        """The config's `seeds`, `mining`, `refiner` or `random_walk`."""

    def settings_of(self, component: Any) -> dict[str, Any]:
        """The record of a result of `component`, as fingerprints take it."""

    def train(
        self,
        network: str,
        *,
        step: int,
        labels: Stage | None = None,
        regions: Stage | None = None,
        unary: Stage | None = None,
        donor: Stage | None = None,
        name: str | None = None,
        settings: Mapping[str, Any] | None = None,
        extras: Sequence[Stage] = (),
        masks_alone: bool = False,
    ) -> Stage:
        """Train the config's section `network`, going on from its last step if it warm-starts.

        Args:
            labels, regions: Stages whose maps the batches include.
            unary: A trained unary, whose scores the batches include.
            donor: The trained unary that `start_from_unary` refers to.
            name: To train one network twice in a step.
            settings: For a network that has no section in the config, what one would hold.
            extras: Results of `synthesize`. A batch has as many images of each, under its name,
                and the share of the training that is done, as `progress`.
            masks_alone: Learn from nothing but the run's `train_masks`.
        """

    def synthesize(self, name: str, maker: ImageMaker, *, images: int) -> Stage:
        """The cached features of this many made-up images, with their masks."""

    def encode(self, size: Sequence[int]) -> Stage:
        """The maps of the config's `second_features` for the tagged images, seen at this (H, W).

        Its `store.read(index)` gives them as (h, w, C).
        """

    def label(
        self, kind: str, *, step: int, rule: Any, needs_tags: bool = True, **inputs: Stage
    ) -> Stage:
        """Label the training images with `rule.labeller(run, **inputs)`, and score the result.

        Args:
            kind: What results call the stage: 'seeds', 'unary', 'mined' or 'pairwise'.
            needs_tags: If not, the labeller is scored on `val` too, where it gets no tags.
        """

    def label_by_maps(
        self, kind: str, *, step: int, rule: Any, settings: Mapping[str, Any], **inputs: Stage
    ) -> Stage:
        """As `label`, but keep the maps of `rule.mapper`, and label them with `rule.places`."""

    def segment(
        self, *, unary: Stage, pairwise: Stage | None = None, refiner: 'Refiner | None' = None
    ) -> Stage:
        """Label and score with a trained unary, then any `pairwise` network or `refiner`."""

    def measure_energy(self, refined: Stage, *, supervision: Stage) -> None:
        """Table 7's energy for a result of `segment`, whose gates learned from `supervision`."""

    def export(self, final: Stage) -> None:
        """Make all that gave a result of `segment` the run's model."""

    def sample(self, count: int) -> Iterator[ImageBatch]:
        """In a labeller: `count` evenly spaced training images."""

    def viewer(self) -> Callable[[ImageBatch, float, bool], Any]:
        """In a labeller: gives a batch's `inputs` at another scale, and flipped if asked."""


class Component:
    """Raise `version` to make its stages again after a change that is not in its source."""

    version: ClassVar[int] = 1


class SeedRule(Component):
    """Define `label`. A rule that needs a network defines `build` and `labeller` instead."""

    def build(self, run: Run) -> Stage:
        return run.label('seeds', step=0, rule=self)

    def labeller(self, run: Run, **inputs: Stage) -> Labeller:
        """Load what is needed, and give a function that several threads may call."""
        return lambda batch: [
            self.label(batch.image(index), np.flatnonzero(tags.cpu())[1:].tolist())
            for index, tags in zip(batch.indices, batch.tags)
        ]

    def label(self, image: np.ndarray, tags: list[int]) -> np.ndarray:
        """Class numbers (H, W), with 255 for unknown, for a uint8 RGB `image` (H, W, 3)."""
        raise NotImplementedError(f'{type(self).__name__} must define `label` or `labeller`')


class MiningRule(Component):
    def build(self, run: Run, *, unary: Stage, labels: Stage) -> Stage:
        """The regions to trust, given a step's trained `unary` and its `labels`."""
        raise NotImplementedError(f'{type(self).__name__} must define `build`')


class Refiner(Component):
    """Define `refine`. One that trains a network sets `learns`, and defines `build` instead."""

    learns: ClassVar[bool] = False  # from the mined regions; otherwise none are mined

    def build(self, run: Run, *, unary: Stage, labels: Stage) -> Stage:
        """A result of `run.segment`. `labels` are the unary's, or if it `learns` the mined ones."""
        return run.segment(unary=unary, refiner=self)

    def refine(self, image: np.ndarray, probabilities: Tensor) -> Tensor:
        """Better `probabilities` (K, H, W) for a uint8 RGB `image` (H, W, 3).

        They are those of the classes that have a chance. Several threads may call it at once.
        """
        raise NotImplementedError(f'{type(self).__name__} must define `refine` or `build`')


class Method(Component):
    needs_seeds: ClassVar[bool] = True  # if not, `build` gets None for them

    def kept_images(self, run: Run, kind: str, step: int) -> Sequence[int] | None:
        """The training images to store a `kind` of labels, or 'superpixels', for. None is all.

        A network that learns from them sees only those images. Others are computed when read.
        """
        return None

    def build(self, run: Run, *, seeds: Stage) -> None:
        """Ask `run` for every stage after the seeds."""
        raise NotImplementedError(f'{type(self).__name__} must define `build`')
