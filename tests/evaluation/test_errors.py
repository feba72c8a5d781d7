import importlib

import numpy as np

from mmseg_iaffinity.resources import BENCHMARKS


def test_each_wrong_pixel_has_one_kind(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    script = importlib.import_module('error_analysis')
    truth, predicted = (
        np.array([[255 if c == '?' else int(c) for c in row]], np.uint8)
        for row in ('0011111110000000222?', '0001110000010300111?')
    )
    letters = [
        script.KINDS[k][0] if k >= 0 else '.' for k in script.sort_errors(predicted, truth, 1)[0]
    ]
    assert ''.join(letters) == '..p...mmm..s.w..www.'
