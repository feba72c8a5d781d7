"""Adapts the rules that were written for `eafbec7`, which have no `build`."""

from typing import Any

from ..models import CAMSeeds, RegionMining


class _FirstSeeds(CAMSeeds):
    """The rule stands in for this class's arithmetic."""

    def __init__(self, rule: Any) -> None:
        for name in 'foreground', 'background', 'scales', 'flip', 'normalize', 'labels':
            if hasattr(rule, name):
                setattr(self, name, getattr(rule, name))


class _FirstMining(RegionMining):
    """The same for mining."""

    def __init__(self, rule: Any) -> None:
        self.rule = rule

    def __call__(self, probabilities: Any, regions: Any) -> Any:
        return self.rule(probabilities, regions)


ADAPTERS = {'seeds': _FirstSeeds, 'mining': _FirstMining}
