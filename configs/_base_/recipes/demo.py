_base_ = ['demo_v1.py']

recipe = 'demo'
pretrained = dict(resnet='auto')  # the backbone's own, at a pinned revision on the hub
features = dict(weights='resnet', model=dict(backbone=dict(type='ResNet', depth=18)))
