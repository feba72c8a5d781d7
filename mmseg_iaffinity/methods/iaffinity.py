"""The paper's Algorithm 1, and the ablations of Tables 6 and 8."""

from collections.abc import Sequence
from dataclasses import dataclass

from mmseg.registry import TASK_UTILS

from ..components import Method, MiningRule, Refiner, Run, Stage
from ..errors import UserError, say_once
from ..models import SPN, DenseCRF
from .image_subset import choose_subset


def em_loop(run: Run, *, seeds: Stage, mining: MiningRule, refiner: Refiner) -> None:
    labels = seeds
    for step in run.steps:
        # M-step: the last labels train the unary network, ...
        unary = run.train('unary', step=step, labels=labels)
        labels = run.segment(unary=unary)
        if refiner.learns:  # ... whose confident regions train the pairwise network.
            labels = mining.build(run, unary=unary, labels=labels)
        # E-step: propagate the unary's scores.
        labels = refiner.build(run, unary=unary, labels=labels)
    run.export(labels)


def loop_without_affinity(run: Run, *, seeds: Stage, mining: MiningRule) -> None:
    """Table 8: the mined regions train the next unary."""
    labels = seeds
    for step in run.steps:
        unary = run.train('unary', step=step, labels=labels)
        final = run.segment(unary=unary)
        labels = mining.build(run, unary=unary, labels=final)
    run.export(final)


class NoMining(MiningRule):
    """Table 6: all of the unary's labels are trusted."""

    def build(self, run: Run, *, unary: Stage, labels: Stage) -> Stage:
        return labels


@TASK_UTILS.register_module('iaffinity')
@dataclass
class IterativeAffinity(Method):
    def kept_images(self, run: Run, kind: str, step: int) -> Sequence[int] | None:
        """With `em.few_images`, only the labels that train the next unary are kept for all."""
        count, is_ours = run.em.few_images, run.em.method['type'] == 'iaffinity'
        # In any other loop, a unary may learn from any labels.
        is_ours = is_ours and run.em.affinity and type(run.component('refiner')) in (SPN, DenseCRF)
        if not (count and count < len(run.tags) and is_ours):
            return None
        teaches_unary = kind in ('seeds', 'pairwise') and step < run.em.steps
        return None if teaches_unary else choose_subset(run.tags, count)

    def build(self, run: Run, *, seeds: Stage) -> None:
        refiner, mining = run.component('refiner'), run.component('mining')
        name = type(refiner).__name__
        if type(refiner) is not SPN and (run.em.pairwise_on_seeds or not run.em.affinity):
            raise UserError(
                f'em.affinity and em.pairwise_on_seeds are for the SPN, not for {name}.'
            )
        if run.em.mining and not refiner.learns:
            say_once(f'{name} learns nothing, so no regions are mined for it.')
        if run.em.pairwise_on_seeds:  # Algorithm 1's initialisation, which step 1 goes on from
            run.train(
                'pairwise',
                step=1,
                labels=seeds,
                regions=run.superpixels,
                unary=run.train('unary', step=1, labels=seeds),
                name='step1-pairwise-net-on-seeds',
            )
        mining = mining if run.em.mining else NoMining()
        if run.em.affinity:
            em_loop(run, seeds=seeds, mining=mining, refiner=refiner)
        else:
            loop_without_affinity(run, seeds=seeds, mining=mining)
