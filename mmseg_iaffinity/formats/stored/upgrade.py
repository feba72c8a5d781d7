"""Brings what earlier releases stored up to today's form. Nothing else knows of them."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import UserError
from ..files import read_json

# What each setting was in the runs that do not state it. When a class gains an argument, add the
# value that runs have had until then.
_NETWORK = dict(
    backbone=None, neck=None, mean=[123.675, 116.28, 103.53], std=[58.395, 57.12, 57.375]
)
_SEEDS = dict(scales=[1], flip=False, square_root=False)
DEFAULTS: dict[str, dict[str, Any]] = {
    'FeatureEncoder': dict(_NETWORK, image_stride=4, pooled=False),
    'CAMClassifier': dict(_NETWORK, pooled_index=None, centre=False, dropout=0, in_index=-1),
    'UnaryNetwork': dict(_NETWORK, loss_scale=1, cells=None, dice=0),
    'RegionConfidenceNetwork': dict(
        _NETWORK,
        in_index=[-1],
        channels=256,
        dropout=0.3,
        purity=0.8,
        batch_norm=True,
        among_tags=False,
    ),
    'PairwiseNetwork': dict(
        _NETWORK,
        shared_gates=False,
        gates='signed',
        merge='max',
        propagate='probabilities',
        passes=1,
        smoothness=0.1,
        jitter=0,
        initial_bias=None,
        soft_floor=False,
        dice=0,
        loss_scale=1,
        joint_gates=False,
        hidden=0,
        predict_passes=None,
        predict_floor=1e-37,
        spread=None,
    ),
    'PSANetwork': dict(_NETWORK, radius=5, sync_bn=False),
    'VGG16': dict(
        fc_dilation=12, dropout=0.5, frozen_stages=-1, channel_dropout=False, pool5=True, stride=8
    ),
    'EfficientNetLite': dict(
        arch='lite0', pooled_top=False, top=False, num_stages=7, frozen_stages=-1, dropout=0
    ),
    'EfficientNetLiteTop': dict(in_channels=320, in_index=4),
    'LightHead': dict(dilation=2, kernel_size=3, feature_dropout=None, num_convs=2),
    'DeepLabV2Head': dict(dilations=[6, 12, 18, 24]),
    'LightGuidance': dict(channels=16, contrast=False, activation='relu'),
    'SkipGuidance': dict(channels=64, sync_bn=False),
    'CAMSeeds': _SEEDS,
    'AffinitySeeds': dict(_SEEDS, in_index=[3, 2], power=3, reach=0.3, rounds=4, compete=True),
    'Felzenszwalb': dict(scale=100, sigma=0.8, min_size=100, shrink=1),
    'RegionMining': dict(threshold=0.7),
    'RegionVoting': dict(
        threshold=0.55, background=0.35, lift=0.5, rounds=0, in_index=[2, 3], sharpness=9, reach=0.6
    ),
    'RandomWalk': dict(alphas=[4, 32], background_alpha=16, beta=8, steps=256),
    'WalkingUnary': dict(anchors=None, small=0, robust=0, dice=0),
    'CoverNetwork': dict(dice=0),
    'FindingsNetwork': dict(dice=0),
    'CoverSeeds': dict(starts=1),
    'PaintedSeeds': dict(vary=False, extent_view=None, least_width=0.18),
    'RandomRescale': dict(centred=False),
}
# mmseg's components that only the configs of earlier releases name. Their runs are trusted too.
ONCE_SHIPPED = frozenset({'Conv2d', 'Normal', 'PSPHead'})
_LOOP = dict(predicted_tags=False, few_images=None, keep_areas=False, seed_share=0.0)
_TRAINING = dict(start_from_unary=False, balance=None, balance_sets=None, most_epochs=None)


def _defaults(config: dict[str, Any]) -> dict[str, Any]:
    return DEFAULTS.get(str(config.get('type')).removeprefix('mmseg.'), {})


def with_defaults(config: Any) -> Any:
    if isinstance(config, list):
        return [with_defaults(item) for item in config]
    if not isinstance(config, dict):
        return config
    return _defaults(config) | {key: with_defaults(item) for key, item in config.items()}


def upgrade_network(config: Any) -> Any:
    """A network of a model without a `version`, with the defaults that have changed since."""
    if not isinstance(config, dict):
        return config
    old = _defaults(config)
    changed = {key: old[key] for key in ('arch', 'predict_floor') if key in old}
    return changed | {key: upgrade_network(item) for key, item in config.items()}


def upgrade_view(view: dict[str, Any]) -> dict[str, Any]:
    """A network's weights say whether it was aligned."""
    return {key: value for key, value in view.items() if key != 'aligned'}


def upgrade_results(results: dict[str, Any]) -> dict[str, Any]:
    """The content of a `results.json`, with the settings and scores that it did not state."""
    config = with_defaults(results['provenance']['config'])
    config.pop('recipe', None)
    config |= {'features': {'bits': 16} | config['features']} if config.get('features') else {}
    config.setdefault('second_features', None)
    provenance = {'aligned': config.get('view', {}).get('aligned', False), **results['provenance']}
    config |= {'view': upgrade_view(config['view'])} if 'view' in config else {}
    for name, source in config.get('pretrained', {}).items():
        if str(source).startswith('package://'):
            config['pretrained'][name] = 'auto'
    config.setdefault('refiner', {'type': 'SPN'})
    config['em'] = _LOOP | config['em']
    for name in 'classifier', 'unary', 'confidence', 'pairwise', 'psa':
        config |= {name: _TRAINING | config[name]} if isinstance(config.get(name), dict) else {}
    rows = []
    for row in results['metrics']:
        scores = [score for score in row['class_iou'][1:] if score is not None]
        rows.append({'foreground_miou': round(sum(scores) / max(len(scores), 1), 2), **row})
    # The loop's model is never its mined regions.
    own = [row for row in rows if config['em']['method'] == 'iaffinity' and row['stage'] != 'mined']
    results = {'model': own and f'step{own[-1]["step"]}-{own[-1]["stage"]}', **results}
    return results | {'provenance': provenance | {'config': config}, 'metrics': rows}


def labelled_share(counts: np.ndarray) -> float:
    """The energy's `labelled`, for results without it, from `counts` (images, 3, classes)."""
    predicted = counts[:, 1].sum(0)
    return float(100 * predicted[1:].sum() / max(predicted.sum(), 1))


def stage_folders(run: Path, provenance: dict[str, Any]) -> dict[str, str]:
    """By name, the folder of each stage of a result.

    Some releases went on in a folder that had an earlier one's fingerprint in its name.
    """
    listed = {stage['name']: stage['fingerprint'] for stage in provenance['stages']}
    found = {name: f'{name}-{fingerprint}' for name, fingerprint in listed.items()}
    for path in sorted(run.glob('stages/*/stage.json')):
        with contextlib.suppress(UserError, LookupError, TypeError):
            if listed[(record := read_json(path))['name']] == record['fingerprint']:
                found[record['name']] = path.parent.name.removesuffix('.partial')
    return found
