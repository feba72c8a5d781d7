"""The layers before and after the scan in the network of the SPN's authors (Liu et al., 2017)."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..common.maps import enlarged

FIRST_LOGIT = 6.0  # what a probability of 1 gives at the start


class HiddenMaps(nn.Module):
    """Turns probabilities into `channels` maps to propagate, and those into logits.

    It starts near the identity: each class has a code among the maps, which `decode` looks for.
    """

    def __init__(self, num_classes: int, channels: int) -> None:
        super().__init__()
        self.down = nn.Conv2d(num_classes, channels, 4, stride=2, padding=1)
        self.mix = nn.Conv2d(channels, 2 * channels, 3, padding=1)
        self.classify = nn.Conv2d(2 * channels, num_classes, 3, padding=1)
        codes = torch.eye(channels, num_classes)
        if num_classes > channels:
            codes = F.normalize(torch.randn(channels, num_classes), dim=0)
        both_signs = torch.cat([torch.eye(channels), -torch.eye(channels)])  # to pass the ReLU
        with torch.no_grad():
            for values in self.parameters():
                values.div_(10)
            self.down.weight[:, :, 1:3, 1:3] += codes[:, :, None, None] / 4
            self.mix.weight[:, :, 1, 1] += both_signs
            self.classify.weight[:, :, 1, 1] += FIRST_LOGIT * (both_signs @ codes).T

    def encode(self, probabilities: Tensor) -> Tensor:
        """(N, classes, h, w) to (N, channels, h, w), by way of twice that size."""
        return self.down(enlarged(probabilities, 2)).float()

    def decode(self, maps: Tensor) -> Tensor:
        """(N, channels, h, w) to logits (N, classes, 2h, 2w)."""
        return self.classify(self.mix(enlarged(maps, 2)).relu_()).float()
