# A user's config as the first release needed it, with level numbers and channels by hand.
_base_ = ['../../configs/demo.py']

_backbone = dict(_delete_=True, type='ResNet', depth=18, stem_channels=4, base_channels=4)
pretrained = dict(lite='random')
view = dict(size=(64, 64))
em = dict(steps=1, method='iaffinity', predicted_tags=True)
features = dict(model=dict(backbone=_backbone, mean=(127, 127, 127), std=(128, 128, 128)))
classifier = dict(
    model=dict(backbone=dict(in_channels=8, in_index=2), in_channels=1280, pooled_index=None),
    iterations=100,
    batch_size=8,
)
seeds = dict(type='AffinitySeeds', rounds=1, foreground=0.35, background=0.3)
unary = dict(model=dict(decode_head=dict(in_index=[0, 2], in_channels=[3, 8], channels=16)))
confidence = dict(model=dict(in_index=[0, 2], in_channels=11, channels=16))
mining = dict(threshold=0.5)
pairwise = dict(model=dict(guidance=dict(in_channels=[7, 8, 48], channels=4)), iterations=10)
wandb = dict(enabled=False)
