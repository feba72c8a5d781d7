"""Scores that need tags and no masks. They check what is present, and say nothing of outlines."""

from typing import Any

import numpy as np


def presence_scores(found: np.ndarray, tagged: np.ndarray) -> dict[str, Any]:
    """For each class, in percent, from boolean (images, classes): in the mask, and in the tags."""

    def percent(part: np.ndarray, whole: np.ndarray) -> list[float | None]:
        return [round(100 * a / b, 1) if b else None for a, b in zip(part.tolist(), whole.tolist())]

    both = (found & tagged).sum(0)
    return {
        'images': len(found),
        'tagged': tagged.sum(0).tolist(),
        'precision': percent(both, found.sum(0)),
        'recall': percent(both, tagged.sum(0)),
    }


def tag_beliefs(evidence: np.ndarray, tagged: np.ndarray) -> np.ndarray:
    """(images,): how likely each is to have a tag, by a logistic fit of `tagged` to `evidence`.

    Args:
        evidence: (images, K). It has so few columns that the fit cannot learn single images.
    """
    if tagged.all() or not tagged.any():
        return tagged.astype(float)
    x = np.c_[(evidence - evidence.mean(0)) / (evidence.std(0) + 1e-9), np.ones(len(tagged))]
    weights, ridge = np.zeros(x.shape[1]), np.diag([1.0] * evidence.shape[1] + [1e-3])
    for _ in range(25):  # Newton's steps
        beliefs = (1 + np.tanh(x @ weights / 2)) / 2
        slope = x.T @ (beliefs - tagged) + ridge @ weights
        weights -= np.linalg.solve(x.T * (beliefs * (1 - beliefs)) @ x + ridge, slope).clip(-1, 1)
    return beliefs
