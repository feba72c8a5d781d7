"""The paper's Algorithm 1, and the ablations of Tables 6 and 8."""

from collections.abc import Sequence
from dataclasses import dataclass

from mmseg.registry import TASK_UTILS

from ..components import Method, MiningRule, Run, Stage
from .image_subset import choose_subset


def em_loop(run: Run, *, seeds: Stage, mining: MiningRule) -> None:
    labels = seeds
    for step in run.steps:
        # M-step: the last labels train the unary network, ...
        unary = run.train('unary', step=step, labels=labels, seeds=seeds)
        # ... whose confident regions ...
        mined = mining.build(run, unary=unary, labels=run.segment(unary=unary))
        # ... train the pairwise network.
        pairwise = run.train(
            'pairwise', step=step, labels=mined, regions=run.superpixels, unary=unary
        )
        # E-step: propagate the unary's scores.
        labels = run.segment(unary=unary, pairwise=pairwise)
        run.measure_energy(labels, supervision=mined)
    run.export(labels)


def loop_without_affinity(run: Run, *, seeds: Stage, mining: MiningRule) -> None:
    """Table 8: the mined regions train the next unary."""
    labels = seeds
    for step in run.steps:
        unary = run.train('unary', step=step, labels=labels, seeds=seeds)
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
        if not (count and count < len(run.tags) and run.em.affinity and is_ours):
            return None
        teaches_unary = kind in ('seeds', 'pairwise') and step < run.em.steps
        return None if teaches_unary else choose_subset(run.tags, count)

    def build(self, run: Run, *, seeds: Stage) -> None:
        if run.em.pairwise_on_seeds:  # Algorithm 1's initialisation, which step 1 goes on from
            run.train(
                'pairwise',
                step=1,
                labels=seeds,
                regions=run.superpixels,
                unary=run.train('unary', step=1, labels=seeds),
                name='step1-pairwise-net-on-seeds',
            )
        loop = em_loop if run.em.affinity else loop_without_affinity
        loop(run, seeds=seeds, mining=run.component('mining') if run.em.mining else NoMining())
