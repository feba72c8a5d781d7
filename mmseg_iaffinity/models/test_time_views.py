"""What papers do at test time: several scales, a flip and a dense CRF."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from ..errors import UserError
from .common.maps import EXCLUDED, resize_scores
from .rules.refiners import DenseCRF, refined_scores

SCALES = 0.1, 4  # beyond these, a scale is more likely a percentage or a size
MOST_CRF_SIDE = 640


@dataclass(frozen=True)
class AtTest:
    """
    Args:
        scales: Average the probabilities at these multiples of the usual view.
        flip: And those of each view's mirror image.
        crf: Refine the result with a dense CRF.
    """

    scales: Sequence[float] = (1.0,)
    flip: bool = False
    crf: bool = False

    def __post_init__(self) -> None:
        given: Any = [self.scales] if np.ndim(self.scales) == 0 else list(self.scales)
        numbers = all(isinstance(s, Real) and not isinstance(s, bool) for s in given)
        if not (given and numbers and all(SCALES[0] <= s <= SCALES[1] for s in given)):
            raise UserError(
                f'scales must be numbers from {SCALES[0]} to {SCALES[1]}, such as 0.75 1 1.25, '
                f'not {self.scales}.'
            )
        for name in 'flip', 'crf':
            if not isinstance(getattr(self, name), bool):
                raise UserError(f'{name} must be True or False, not {getattr(self, name)!r}.')
        object.__setattr__(self, 'scales', tuple(sorted(set(map(float, given)))))

    def but(self, **changes: Any) -> 'AtTest':
        """With those of `changes` that are not None. It also checks that it can run here."""
        changed = dataclasses.replace(self, **{k: v for k, v in changes.items() if v is not None})
        if changed.crf:
            DenseCRF()
        return changed

    def stated(self) -> dict[str, Any]:
        """What is not the default, as fingerprints, results and stored models have it."""
        found = dict(scales=self.scales != (1,) and list(self.scales), flip=self.flip, crf=self.crf)
        return {key: value for key, value in found.items() if value}

    def scores(
        self, scores_of: Callable[[float, bool], Tensor], image: Callable[[], np.ndarray]
    ) -> Tensor:
        """Logits (C, h, w) for the uint8 RGB (H, W, 3) that `image` gives.

        Args:
            scores_of: Gives the logits (C, h, w) of its view at a scale, mirrored or not.
        """
        views = itertools.product(self.scales, (False, True)[: 1 + self.flip])
        found = [scores_of(s, True).flip(2) if flip else scores_of(s, False) for s, flip in views]
        scores = found[-1]
        if len(found) > 1:
            each = [resize_scores(one[None], scores.shape[1:])[0].softmax(0) for one in found]
            scores = torch.stack(each).mean(0).log().clamp(min=EXCLUDED)
        if not self.crf:
            return scores
        small = Image.fromarray(image())
        small.thumbnail((MOST_CRF_SIDE, MOST_CRF_SIDE), Image.Resampling.BILINEAR)
        return refined_scores(DenseCRF(), np.array(small), scores)
