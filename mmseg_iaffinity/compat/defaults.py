"""What a setting was in the runs that do not state it.

`eafbec7` stored configs as they were written, without their defaults. These tables never
change: a class lists its later arguments itself, as `added`.
"""

from typing import Any

_NETWORK = dict(
    backbone=None, neck=None, mean=[123.675, 116.28, 103.53], std=[58.395, 57.12, 57.375]
)
_SEEDS = dict(scales=[1], flip=False, square_root=False)
DEFAULTS: dict[str, dict[str, Any]] = {
    'FeatureEncoder': dict(_NETWORK, image_stride=4, pooled=False),
    'CAMClassifier': dict(_NETWORK, pooled_index=None, centre=False, dropout=0, in_index=-1),
    'UnaryNetwork': dict(_NETWORK, loss_scale=1, cells=None),
    'RegionConfidenceNetwork': dict(
        _NETWORK,
        in_index=[-1],
        channels=256,
        dropout=0.3,
        purity=0.8,
        batch_norm=True,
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
    ),
    'PSANetwork': dict(_NETWORK, radius=5, sync_bn=False),
    'VGG16': dict(fc_dilation=12, dropout=0.5, frozen_stages=-1, channel_dropout=False, pool5=True),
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
}
# The same for settings that belong to no class, by their dotted keys.
UNSTATED: dict[str, Any] = {
    'em.predicted_tags': False,
    'em.few_images': None,
    'em.keep_areas': False,
    'em.seed_share': 0.0,
    **{
        f'{network}.{key}': value
        for network in ('classifier', 'unary', 'confidence', 'pairwise', 'psa')
        for key, value in dict(start_from_unary=False, balance=None, balance_sets=None).items()
    },
}
# A classifier's backbone that names no type inherited this one.
CLASSIFIER_TOP = 'EfficientNetLiteTop'


def with_released_defaults(config: Any) -> Any:
    if isinstance(config, list):
        return [with_released_defaults(item) for item in config]
    if not isinstance(config, dict):
        return config
    defaults = DEFAULTS.get(str(config.get('type')).removeprefix('mmseg.'), {})
    return defaults | {key: with_released_defaults(item) for key, item in config.items()}
