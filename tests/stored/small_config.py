# A user's config on the demo's ResNet, made very small. The run also learns from masks.
_base_ = ['demo']

pretrained = dict(resnet='random')
features = dict(model=dict(backbone=dict(stem_channels=4, base_channels=4)))
view = dict(size=(64, 64))
em = dict(steps=1)
classifier = dict(iterations=100, batch_size=8)
unary = dict(model=dict(decode_head=dict(channels=16)), iterations=100)
confidence = dict(model=dict(channels=16))
mining = dict(threshold=0.5)
pairwise = dict(model=dict(guidance=dict(channels=4)), iterations=10)
from_masks = dict(variants=8)
wandb = dict(enabled=False)
