"""Linear probes, which are solved and not trained."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor


class Ridge:
    """Ridge regression, from sums over as many batches as are added."""

    def __init__(self) -> None:
        self.products: Any = 0

    def add(self, inputs: Tensor, targets: Tensor) -> None:
        """(samples, C) and (samples, K)."""
        inputs, self.width = F.pad(inputs, (0, 1), value=1), inputs.shape[1]
        self.products += (inputs.T @ torch.cat([inputs, targets.float()], 1)).cpu().double()

    def solve(self, penalty: float) -> tuple[Tensor, Tensor]:
        """The weight (K, C, 1, 1) and the bias (K,), which is not penalised."""
        means = self.products / self.products[self.width, self.width]
        square, wanted = means[:, : self.width + 1], means[:, self.width + 1 :]
        ridge = torch.diag(F.pad(torch.full([self.width], penalty), (0, 1)))
        found = torch.linalg.solve(square + ridge, wanted).float()
        return found[:-1].T[:, :, None, None], found[-1]
