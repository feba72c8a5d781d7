"""The baseline for `train_masks`: the same networks, with no tags and no loop."""

from dataclasses import dataclass

from mmseg.registry import TASK_UTILS

from ..components import Method, Run, Stage
from ..errors import UserError


@TASK_UTILS.register_module('masks_alone')
@dataclass
class MasksAlone(Method):
    needs_seeds = False

    def build(self, run: Run, *, seeds: Stage | None) -> None:
        if run.em.predicted_tags:
            raise UserError("em.method='masks_alone' uses no tags. Set em.predicted_tags=False.")
        unary = run.train('unary', step=1, masks_alone=True)
        pairwise = run.train('pairwise', step=1, unary=unary, masks_alone=True)
        run.export(run.segment(unary=unary, pairwise=pairwise))
