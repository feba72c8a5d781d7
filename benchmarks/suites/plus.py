# voc_lite_plus, less each of its ideas in turn.
config = 'voc_lite_plus'
seeds = [0, 1, 2]
variants = dict(
    full={},
    no_predicted_tags={'em.predicted_tags': False},
    no_own_shape={'view.test_scale': None},
    no_voting={'mining': dict(_delete_=True, type='RegionMining', threshold=0.7)},
    no_vote_walk={'mining.rounds': 0},
    no_jitter={'pairwise.model.jitter': 0},
    no_probabilities={'pairwise.model': dict(propagate='logits', initial_bias=None)},
    no_middle_guidance={'pairwise.model.guidance.strides': [['image', 4], [8], [16, 32]]},
    no_affinity_seeds={'seeds': dict(type='CAMSeeds', foreground=0.3, background=0.25)},
    no_feature_dropout={'unary.model.decode_head.feature_dropout': 0.1},
    no_sampled_cells={'unary': dict(model=dict(cells=None), iterations=300, batch_size=32)},
)
