"""The dense CRF of Krähenbühl and Koltun (2011), which is an optional extra."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...errors import UserError

USUAL_SIDE = 500  # of the images that DeepLab's kernels, which we use, are for


def dense_crf() -> Any:
    try:
        from pydensecrf.densecrf import DenseCRF2D
    except ImportError:
        raise UserError('The dense CRF needs a package: pip install pydensecrf2') from None
    return DenseCRF2D


def refine(logits: Tensor, image: np.ndarray) -> Tensor:
    """Probabilities (K, H, W) after ten rounds, from `logits` (K, H, W) and `image` (H, W, 3)."""
    height, width = image.shape[:2]
    crf, scale = dense_crf()(width, height, len(logits)), max(height, width) / USUAL_SIDE
    crf.setUnaryEnergy((-logits.log_softmax(0)).flatten(1).cpu().contiguous().numpy())
    crf.addPairwiseGaussian(3 * scale, 3)
    crf.addPairwiseBilateral(67 * scale, 3, image, 4)
    return torch.tensor(np.asarray(crf.inference(10)), device=logits.device).view(logits.shape)
