"""The outlines of a mask, as polygons that keep their holes."""

from collections.abc import Iterator

import numpy as np

FEW_POINTS = 12  # a ring with no more is not worth simplifying


def numbers_of(points: list) -> np.ndarray:
    if not np.isfinite(found := np.array(points, float)).all():
        raise ValueError('a point is not a number')
    return found


def area_of(ring: np.ndarray) -> float:
    """Of points (K, 2)."""
    x, y = np.nan_to_num(ring).clip(-1e9, 1e9).T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def _simplified(ring: np.ndarray, tolerance: float) -> np.ndarray:
    import cv2

    before, after = ring - np.roll(ring, 1, 0), np.roll(ring, -1, 0) - ring
    ring = ring[before[:, 0] * after[:, 1] != before[:, 1] * after[:, 0]]
    if not tolerance or len(ring) <= FEW_POINTS:
        return ring
    fewer = cv2.approxPolyDP(ring.astype(np.float32), tolerance, closed=True)[:, 0]
    return fewer.astype(float) if len(fewer) >= 4 else ring


def _with_holes(outer: np.ndarray, holes: list[np.ndarray]) -> np.ndarray:
    """One ring, which goes out to each hole, around it, and back along the same line."""
    from scipy.spatial import KDTree

    tree, detours = KDTree(outer), []
    for hole in holes:
        distances, nearest = tree.query(hole)
        start = distances.argmin()
        detours.append((int(nearest[start]), np.r_[hole[start:], hole[: start + 1]]))
    parts, done = [], 0
    for at, detour in sorted(detours, key=lambda pair: pair[0]):
        parts += [outer[done : at + 1], detour]
        done = at
    return np.concatenate([*parts, outer[done:]])


def outlines(mask: np.ndarray, tolerance: float = 0) -> Iterator[tuple[np.ndarray, int]]:
    """For each connected part of the boolean `mask` (H, W): its points (K, 2) as x, y, and area.

    With no `tolerance`, the pixels whose centres lie inside are exactly those of the part.
    """
    from scipy import ndimage
    from skimage.measure import find_contours

    parts = ndimage.label(mask)[0]
    for number, (rows, columns) in enumerate(ndimage.find_objects(parts), 1):
        part = np.pad(parts[rows, columns] == number, 1)
        corner = np.array([columns.start, rows.start]) - 0.5
        rings = [ring[:-1, ::-1] + corner for ring in find_contours(part, 0.5)]
        outer, *holes = (_simplified(r, tolerance) for r in sorted(rings, key=area_of)[::-1])
        yield _with_holes(outer, holes) if holes else outer, int(part.sum())
