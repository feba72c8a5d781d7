"""The coarse backbone's part in the seeds of findings."""

import numpy as np

from mmseg_iaffinity.recipes.findings.extent import ExtentProbe, with_extent


def test_the_probe_finds_the_whole_of_what_it_was_shown_a_corner_of():
    rng, examples = np.random.default_rng(0), []
    for _ in range(20):
        cells, labels = rng.normal(size=(8, 8, 32)), np.zeros((32, 32), np.uint8)
        cells[2:6, 2:6, :8] += 3
        labels[8:12, 8:16] = 2
        examples.append((cells.astype(np.float16), labels))
    found = ExtentProbe(examples)(examples[0][0], (8, 8))[0].numpy() > 0.35
    assert found[2:6, 2:6].sum() >= 14 and found.sum() <= 17


def test_wide_findings_grow_and_specks_keep_their_outlines():
    labels, coarse = np.zeros((60, 60), np.uint8), np.zeros((60, 60), bool)
    labels[10:14, 10:14], coarse[5:30, 5:30] = 1, True  # a part of a large one
    labels[45:47, 45:47], coarse[42:50, 42:50] = 2, True  # a speck, in its cell
    labels[50:52, 5:7] = 1  # a false one
    found = with_extent(labels, coarse, coarse, width=11)
    assert (found[10:25, 6:29] == 1).all() and not found[35:, :35].any()
    assert ((found == 2) == (labels == 2)).all()
    nothing = np.zeros_like(coarse)
    assert (with_extent(labels, nothing, nothing, width=11) == labels).all()
