"""Chooses the images whose masks are most worth a person's time."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata
from torch import Tensor

from ..models.common.maps import resize_scores


def doubt_of(before: Tensor, after: Tensor) -> float:
    """How unsure a mask is, for its size, from logits (C, h, w) before and after propagation.

    Only `after` is kept to the tags, so the two also differ where the model mistakes a class.
    """
    after = resize_scores(after[None], before.shape[1:])[0]
    free, final = before.float().softmax(0), after.float().softmax(0)
    disputed = (free - final).abs().sum(0) / 2
    unsure = 1 - final.amax(0)
    return float((disputed + unsure).mean() / ((1 - final[0]).mean() + 0.02).sqrt())


def choose_to_correct(
    count: int,
    doubts: np.ndarray,
    looks: np.ndarray,
    tags: Sequence[Sequence[int]],
    drawn: Sequence[int] = (),
) -> list[int]:
    """The best `count` images, in order.

    Each turn serves the class that has had the fewest. It takes the image that is most like many
    doubtful ones which nothing chosen is like yet. So it passes over odd images, and over twins.

    Args:
        doubts: (images,).
        looks: (images, features).
        drawn: Those that have a mask already.
    """
    looks = (looks - looks.mean(0)) / (looks.std(0) + 1e-6)
    looks /= np.linalg.norm(looks, axis=1, keepdims=True) + 1e-6
    alike, weights = (looks @ looks.T).clip(min=0), rankdata(doubts) / len(doubts)
    chosen, left = list(drawn), set(range(len(tags))) - set(drawn)
    while left and len(chosen) < len(drawn) + count:
        had = Counter(tag for index in chosen for tag in tags[index])
        offered = Counter(tag for index in left for tag in tags[index])
        wanted = min(sorted(offered), key=lambda tag: (had[tag], offered[tag]), default=None)
        covered = alike[chosen].max(0, initial=0)
        gains = (alike - covered).clip(min=0) @ weights * np.sqrt(weights)
        pool = [index for index in sorted(left) if wanted is None or wanted in tags[index]]
        chosen.append(max(pool, key=lambda index: gains[index]))
        left.remove(chosen[-1])
    return chosen[len(drawn) :]
