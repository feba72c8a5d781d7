"""What follows the unary network: the paper's SPN, a dense CRF, or nothing."""

from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import torch
from mmseg.registry import TASK_UTILS
from torch import Tensor

from ...components import Refiner, Run, Stage
from ...errors import UserError
from ..common.maps import EXCLUDED, resize_scores

USUAL_SIDE = 500  # of the images that the CRF's widths are given for
HOPELESS = 0.05  # a refiner is not given a class that is nowhere this probable


@TASK_UTILS.register_module()
@dataclass
class SPN(Refiner):
    """The config's `pairwise` network."""

    learns = True

    def build(self, run: Run, *, unary: Stage, labels: Stage) -> Stage:
        pairwise = run.train(
            'pairwise', step=unary.step, labels=labels, regions=run.superpixels, unary=unary
        )
        refined = run.segment(unary=unary, pairwise=pairwise)
        run.measure_energy(refined, supervision=labels)
        return refined


@TASK_UTILS.register_module()
@dataclass
class NoRefiner(Refiner):
    def build(self, run: Run, *, unary: Stage, labels: Stage) -> Stage:
        return labels


@TASK_UTILS.register_module()
@dataclass
class DenseCRF(Refiner):
    """That of Krähenbühl and Koltun (2011), with DeepLab's kernels.

    Args:
        near, near_weight: The width in pixels, and the weight, of the kernel on position.
        far, colour, far_weight: The two widths, and the weight, of the one on position and colour.
    """

    rounds: int = 10
    near: float = 3
    near_weight: float = 3
    far: float = 67
    colour: float = 3
    far_weight: float = 4

    def __post_init__(self) -> None:
        if not find_spec('pydensecrf'):
            raise UserError('The dense CRF needs a package: pip install pydensecrf2')
        if type(self.rounds) is not int or min(self.rounds, self.near, self.far, self.colour) <= 0:
            raise ValueError('the widths must be above 0, and rounds a whole number above 0')

    def refine(self, image: np.ndarray, probabilities: Tensor) -> Tensor:
        from pydensecrf.densecrf import DenseCRF2D

        count, height, width = probabilities.shape
        crf, scale = DenseCRF2D(width, height, count), max(height, width) / USUAL_SIDE
        energy = -probabilities.clamp(min=1e-30).log()
        crf.setUnaryEnergy(energy.flatten(1).cpu().contiguous().numpy())
        crf.addPairwiseGaussian(self.near * scale, self.near_weight)
        crf.addPairwiseBilateral(self.far * scale, self.colour, image.copy(), self.far_weight)
        return probabilities.new_tensor(np.asarray(crf.inference(self.rounds))).view(
            -1, height, width
        )


def refined_scores(refiner: Refiner, image: np.ndarray, scores: Tensor) -> Tensor:
    """Logits (C, H, W) from `scores` (C, h, w), for a uint8 RGB `image` (H, W, 3)."""
    peaks = scores.softmax(0).amax((1, 2))
    classes = torch.nonzero((peaks > HOPELESS) | (peaks == peaks.max()))[:, 0]
    given = resize_scores(scores[None, classes].float(), image.shape[:2])[0].softmax(0)
    found = torch.as_tensor(refiner.refine(image, given) if len(classes) > 1 else given).to(given)
    if found.shape != given.shape or not found.min() >= -1e-3:
        raise UserError(
            f'{type(refiner).__name__} must give probabilities {tuple(given.shape)}, and gave '
            f'{tuple(found.shape)} from {found.min():g} to {found.max():g}.'
        )
    refined = given.new_full((len(scores), *given.shape[1:]), EXCLUDED)
    return refined.index_copy_(0, classes, found.clamp(min=1e-8).log())
