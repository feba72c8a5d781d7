"""Random seeds that depend on a place in the run, so that a resumed run equals an unbroken one."""

import torch

from ...formats.files import digest


def derive_seed(*parts: object) -> int:
    """A 32-bit random seed that depends on `parts` alone."""
    return int(digest(parts)[:8], 16)


def seed_torch(seed: int) -> None:
    torch.default_generator.manual_seed(seed)  # torch.manual_seed is too slow for each iteration
    if torch.cuda.is_available():
        torch.cuda.manual_seed(seed)
