"""The ONNX graph against the model, for each form of the networks and the scan."""

import numpy as np
import pytest
import torch
from mmseg.registry import MODELS
from support import PAPER_ON_LITE

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.networks import Networks

onnxruntime = pytest.importorskip('onnxruntime')


def untrained(config, parts, options):
    is_aligned = options is not None  # the models of the first releases are not
    settings = load_settings(config, options or {})
    networks = Networks(settings, 4, torch.device('cpu'))
    parts = {part: networks.model_config(part) for part in parts}
    parts |= {'encoder': networks.model_config('features')} if settings.features else {}
    torch.manual_seed(0)
    model = MODELS.build(dict(type='IAffinitySegmentor', view=settings.view, **parts)).eval()
    for module in model.modules():  # so that the signal neither dies nor explodes
        if isinstance(module, torch.nn.Conv2d):
            torch.nn.init.kaiming_normal_(module.weight, nonlinearity='linear')
    for name in parts if is_aligned else ():
        networks.align(name, getattr(model, name))
    if settings.em.keep_areas:
        model.unary.set_offsets(torch.tensor([0, 1.0, -1.0, 0.5]))
    model.dataset_meta = {'classes': list('abcd')}
    return model


@pytest.mark.parametrize(
    'config, parts, options',
    [
        ('voc_small', ['unary', 'pairwise'], None),
        ('voc_small', ['unary', 'pairwise'], {}),
        (PAPER_ON_LITE, ['unary', 'pairwise'], {}),
        (PAPER_ON_LITE, ['unary', 'pairwise'], {'pairwise.model': dict(hidden=6, gates='unit')}),
        ('voc_lite', ['unary', 'pairwise'], {}),
        ('voc_objects', ['unary', 'pairwise', 'classifier'], {}),
        ('demo', ['unary'], {}),
    ],
)
@pytest.mark.slow
def test_the_graph_gives_the_models_scores_at_any_size(config, parts, options):
    from mmseg_iaffinity.deploy.portable import to_onnx

    model = untrained(config, parts, options)
    session = onnxruntime.InferenceSession(to_onnx(model).SerializeToString())
    for size in (75, 101), (130, 64):
        image = np.random.default_rng(0).integers(0, 256, (*size, 3), np.uint8)
        inputs = {'image': model.view.resize(image, test=True), 'size': np.array(size)}
        scores, wanted = session.run(['scores'], inputs)[0], model.image_scores(image)[0].detach()
        found = torch.from_numpy(scores).softmax(0)
        assert (found - wanted.softmax(0)).abs().mean() < 1e-3 < found.std()


@pytest.mark.parametrize('bins', [1, 3, (6, 2)])
def test_adaptive_pooling_as_products(bins):
    from mmseg_iaffinity.deploy.portable import _adaptive_average

    x = torch.randn(1, 2, 5, 13)
    torch.testing.assert_close(_adaptive_average(bins, x), torch.nn.AdaptiveAvgPool2d(bins)(x))
