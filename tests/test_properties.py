"""What must hold for any input: of the scan, of tiles and of fingerprints."""

import numpy as np
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from mmseg.registry import MODELS
from torch.testing import assert_close

from mmseg_iaffinity.engine.records import defaults_of, record_of
from mmseg_iaffinity.formats.files import digest
from mmseg_iaffinity.models import PairwiseNetwork
from mmseg_iaffinity.models.tiling import segment_in_tiles, window_starts
from mmseg_iaffinity.ops import normalize_gates, spatial_propagate, spatial_propagate_reference

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
SIDES = st.integers(1, 70)
DEFAULTS = defaults_of(PairwiseNetwork)


@quick
@given(st.integers(1, 3), SIDES, SIDES, st.booleans())
def test_the_scan_is_its_reference_is_linear_and_stays_within_its_input(channels, h, w, shared):
    torch.manual_seed(h * w)
    x, y = torch.randn(2, 2, channels, h, w)
    gates = normalize_gates(3 * torch.randn(2, 4, 3, 1 if shared else channels, h, w), 'softmax')[0]
    found = spatial_propagate(x, gates)
    assert_close(found, spatial_propagate_reference(x, gates))
    assert_close(spatial_propagate(x + 2 * y, gates), found + 2 * spatial_propagate(y, gates))
    assert x.min() - 1e-5 <= found.min() and found.max() <= x.max() + 1e-5
    turned = spatial_propagate(x.mT, gates.mT.roll(2, 1))
    assert_close(turned.mT.roll(2, 1), found)


@quick
@given(st.integers(1, 3000), st.integers(32, 700))
def test_windows_cover_the_image_and_overlap_by_a_third(side, tile):
    starts = window_starts(side, tile)
    assert starts[0] == 0 and starts[-1] == max(side - tile, 0)
    assert all(0 < step <= 2 * tile / 3 + 1 for step in np.diff(starts))


@quick
@given(st.integers(1, 150), st.integers(1, 150), st.integers(32, 90))
def test_tiles_change_nothing_for_a_model_that_sees_one_pixel(height, width, tile):
    image = np.random.default_rng(tile).integers(0, 256, (height, width, 3), np.uint8)
    image[np.arange(height) % 2 == 0, :, 0] = 255
    image[..., 1:] //= 2

    def scores_of(window):  # the fractions break ties
        return (torch.from_numpy(window) + torch.tensor([0, 0.3, 0.6])).permute(2, 0, 1) / 30

    labels, _ = segment_in_tiles(image, tile, scores_of)
    assert (labels == scores_of(image).argmax(0).numpy()).all()


def fingerprint(**model):
    return digest(record_of(dict(model, type='PairwiseNetwork'), MODELS))


@quick
@given(st.lists(st.sampled_from(sorted(DEFAULTS)), unique=True), st.integers(0, 10**6))
def test_a_fingerprint_follows_the_values_and_not_how_they_are_written(names, number):
    stated = {name: DEFAULTS[name] for name in names}
    assert fingerprint(**stated) == fingerprint()
    assert fingerprint(mean=(number, 1.0)) == fingerprint(mean=[float(number), 1])
    for name in names:
        assert fingerprint(**stated | {name: number + 0.5}) != fingerprint()
