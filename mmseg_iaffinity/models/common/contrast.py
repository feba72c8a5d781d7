"""How much each cell of the cached image stands out."""

import torch
import torch.nn.functional as F
from torch import Tensor

from .maps import resize_scores

CONTRASTS = 4


def local_contrast(image: Tensor) -> Tensor:
    """(N, 4, h, w) from (N, 3, h, w): brightness against the image's, and against three blurs."""
    grey = image.mean(1, keepdim=True)
    grey = grey - grey.mean((2, 3), keepdim=True)
    grey = grey / grey.square().mean((2, 3), keepdim=True).sqrt().clamp(min=0.02)
    blurs, small = [], grey
    for _ in range(4):  # by 2, 4, 8 and 16
        small = F.avg_pool2d(small, 2, ceil_mode=True)
        blurs.append(resize_scores(small, grey.shape[-2:]))
    return torch.cat([grey, grey - blurs[1], grey - blurs[3], blurs[0] - blurs[2]], 1)
