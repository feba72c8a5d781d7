"""Class activation maps as PSA, SEAM and IRN save them."""

from pathlib import Path

import numpy as np

from ...errors import UserError
from ..pickles import read_npy_dict


def read_cams(path: Path, num_classes: int) -> dict[int, np.ndarray]:
    """float32 maps (h, w) by class index. In the files, 0 is the first class after background."""
    found = read_npy_dict(path)
    try:
        if 'keys' in found:
            maps = found['high_res' if 'high_res' in found else 'cam']
            found = dict(zip(np.asarray(found['keys']).tolist(), maps, strict=True))
        cams = {int(key) + 1: np.asarray(value, np.float32) for key, value in found.items()}
    except (KeyError, TypeError, ValueError):
        raise UserError(f"{path} is neither PSA's dict of class maps nor IRN's.") from None
    for label, cam in cams.items():
        if not 0 < label < num_classes:
            raise UserError(f'{path} has class {label - 1}, outside 0 to {num_classes - 2}.')
        if cam.ndim != 2 or not cam.size:
            raise UserError(f'{path}: the map of class {label - 1} is {cam.shape}, not H x W.')
    # Peers divide by the peak without a guard, so a map that was all zero is saved as NaN.
    return {label: np.nan_to_num(cam, posinf=0).clip(min=0) for label, cam in cams.items()}
