# voc_lite_plus, less each of its ideas in turn.
config = 'voc_lite_plus'
seeds = [0, 1, 2]
variants = dict(
    full={},
    no_predicted_tags={'em.predicted_tags': False},
    no_feature_dropout={'unary.model.decode_head.feature_dropout': 0.1},
    no_affinity_seeds={'seeds': dict(type='CAMSeeds', foreground=0.3, background=0.25)},
)
