"""Class activation maps as PSA, IRN, CLIP-ES and their descendants save them."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import UserError
from ..pickles import read_npy_dict

FINEST = 'high_res', 'attn_highres', 'hr_cam', 'highres', 'cam'  # in the order of preference


def _stack_of(found: dict[str, Any], path: Path) -> Any:
    names = [name for name in FINEST if name in found][:1]
    names = names or [name for name, value in found.items() if np.ndim(value) == 3]
    if len(names) > 1:
        raise UserError(f'{path} has maps under {names[0]} and under {names[1]}. Keep one.')
    return found[names[0]]


def read_cams(path: Path) -> dict[int, np.ndarray]:
    """float32 maps (h, w) by the file's own keys, which count from the first class or from the
    background. A key for a background that has no map is left out, and the others count without it.
    """
    found = read_npy_dict(path)
    try:
        if 'keys' in found:
            keys, maps = np.ravel(found['keys']).tolist(), _stack_of(found, path)
            if len(keys) == len(maps) + 1 and keys[0] == 0:
                keys = [key - 1 for key in keys[1:]]
            found = dict(zip(keys, maps, strict=True))
        cams = {int(key): np.asarray(value, np.float32) for key, value in found.items()}
    except UserError:
        raise
    except (LookupError, TypeError, ValueError):
        raise UserError(f"{path} is neither PSA's dict of class maps nor IRN's.") from None
    for key, cam in cams.items():
        if cam.ndim != 2 or not cam.size:
            raise UserError(f'{path}: the map of class {key} is {cam.shape}, not H x W.')
    # Peers divide by the peak without a guard, so a map that was all zero is saved as NaN.
    return {key: np.nan_to_num(cam, posinf=0).clip(min=0) for key, cam in cams.items()}
