# On cached features: the paper's confidence net, for mining.type='RegionMining', and the baseline,
# for em.method='psa'. The latter has the levels and the budget of the pairwise network in lite.py.
confidence = dict(
    model=dict(type='RegionConfidenceNetwork', strides=[16, 32], purity=0.8),
    iterations=300,
    batch_size=16,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=2e-3, weight_decay=0.05, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
)
psa = dict(
    model=dict(
        type='PSANetwork',
        strides=[[8], ['image', 4], [16, 32]],
        channels=[32, 16, 64],
        out_channels=32,
        radius=5,
    ),
    iterations=400,
    batch_size=4,
    optim_wrapper=dict(optimizer=dict(type='AdamW', lr=1e-2, weight_decay=0.01, fused=True)),
    param_scheduler=dict(type='PolyLR', power=0.9),
)
# The powers were chosen on train, for the CAMs of lite.py and without a CRF.
random_walk = dict(type='RandomWalk', alphas=(2, 8), background_alpha=6, beta=8, steps=256)
