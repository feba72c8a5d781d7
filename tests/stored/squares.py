"""A user's seed rule, which the run in 31f1741.tar.xz needs."""

from dataclasses import dataclass

from mmseg.registry import TASK_UTILS

from mmseg_iaffinity.models import AffinitySeeds


@TASK_UTILS.register_module()
@dataclass
class SquaredSeeds(AffinitySeeds):
    exponent: float = 2

    def normalize(self, maps, tags):
        return super().normalize(maps**self.exponent, tags)
