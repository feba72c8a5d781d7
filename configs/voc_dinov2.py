# An example: voc_lite_plus.py on timm's DINOv2 ViT-S/14. It needs `pip install timm`, which
# downloads the weights. It has run on random weights alone, so its accuracy is not measured.
_base_ = ['_base_/datasets/voc.py', '_base_/recipes/plus.py']

features = dict(model=dict(backbone=dict(type='TimmModel', name='vit_small_patch14_dinov2')))
