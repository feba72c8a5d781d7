"""Our sparse random walk against PSA's dense matrix squaring, on a VOC image at stride 8."""

import numpy as np
import torch
from timing import race

from mmseg_iaffinity.models.networks.psa import offsets
from mmseg_iaffinity.models.rules.random_walk import transition_matrix, walk

RADIUS, SQUARINGS, SIZE = 5, 8, (47, 63)


def main() -> None:
    rng = np.random.default_rng(0)
    # Two regions, with weak affinities between them, and three class maps.
    weights = rng.uniform(0.7, 1, (len(offsets(RADIUS)), *SIZE)).astype(np.float32) ** 8
    weights[:, 20:25] *= 1e-3
    maps = rng.random((3, *SIZE), np.float32).reshape(3, -1) * np.linspace(
        0, 1, SIZE[0] * SIZE[1], dtype=np.float32
    )
    matrix = torch.from_numpy(transition_matrix(weights, RADIUS).toarray())
    torch.set_flush_denormal(True)  # or the dense walk would be slower still

    def sparse() -> np.ndarray:
        banded = transition_matrix(weights, RADIUS)
        return np.stack([walk(banded, values, 2**SQUARINGS) for values in maps])

    def dense() -> np.ndarray:
        return maps @ torch.linalg.matrix_power(matrix, 2**SQUARINGS).numpy().T

    ms = race({'sparse': sparse, 'dense': dense}, rounds=1)
    print(
        f'sparse {ms["sparse"]:.0f} ms, dense {ms["dense"]:.0f} ms: '
        f'{ms["dense"] / ms["sparse"]:.0f} times'
    )
    print(f'largest difference: {np.abs(sparse() - dense()).max():.1e}')


if __name__ == '__main__':
    main()
