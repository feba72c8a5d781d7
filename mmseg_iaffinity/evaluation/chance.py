"""Whether scores tell a tag any better than chance."""

import numpy as np

FEWEST = 5  # images with the tag, and without, to judge at all


def held_out_scores(features: np.ndarray, tags: np.ndarray) -> np.ndarray:
    """(N, classes): for each of `features` (N, C), a ridge classifier fitted to all the others."""
    centred, wanted = features - features.mean(0, dtype=np.float64), tags - tags.mean(0)
    ridge = (centred**2).sum(1).mean() + 1e-9
    if len(centred) < centred.shape[1]:  # the same sum, through the smaller of two matrices
        inverse = np.linalg.inv(centred @ centred.T + ridge * np.eye(len(centred)))
        return wanted - inverse @ wanted / inverse.diagonal()[:, None]
    solved = centred @ np.linalg.inv(centred.T @ centred + ridge * np.eye(centred.shape[1]))
    own = (solved * centred).sum(1, keepdims=True)
    return (solved @ (centred.T @ wanted) - own * wanted) / (1 - own)


def is_chance(scores: np.ndarray, tagged: np.ndarray) -> bool:
    """Whether the area under the ROC curve is within two standard errors of a half, or below."""
    yes, no = scores[tagged], scores[~tagged]
    if min(len(yes), len(no)) < FEWEST:
        return False
    area = (1 + np.sign(yes[:, None] - no).mean()) / 2
    return bool(area < 0.5 + 2 * np.sqrt((len(scores) + 1) / (12 * len(yes) * len(no))))
