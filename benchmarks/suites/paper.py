# Tables 3 to 8 and the smoothness ablation, on any base config.
_base_ = ['_base_/as_published.py']

config = 'voc_lite'
seeds = [0, 1, 2]
common = {'em.steps': 5}
variants = dict(
    full={},
    as_published=_base_._as_published,
    seven_steps={'em.steps': 7},  # Table 5; it shares its first five steps with `full`
    no_mining={'em.mining': False},  # Tables 6 and 7
    no_affinity={'em.affinity': False},  # Table 8
    no_smoothness={'pairwise.model.smoothness': 0},
    psa={'em.method': 'psa'},  # Tables 3 and 4
)
