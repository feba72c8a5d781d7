# The whole method on generated images, with a ResNet-18 from the hub (47 MB).
_base_ = ['_base_/recipes/demo.py']

dataset = dict(type='GeneratedCreatures', data_root=None, train_images=160, val_images=64, size=128)
