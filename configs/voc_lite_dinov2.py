# The paper's loop on DINOv2's cached tokens, for its ablations. For accuracy, use voc_objects.py.
_base_ = ['_base_/datasets/voc.py', '_base_/recipes/lite.py', '_base_/models/confidence_and_psa.py']

pretrained = dict(_delete_=True, dinov2='auto')
view = dict(size=(224, 224), test_scale=1.5)
features = dict(weights='dinov2', model=dict(backbone=dict(type='DINOv2', out_indices=[1, 5, 11])))
superpixels = dict(shrink=2, scale=30, sigma=0.4, min_size=25)
em = dict(few_images=400)

classifier = dict(iterations=1000)
seeds = dict(foreground=0.6, background=0.5)  # these maps spill, so the thresholds are higher
unary = dict(model=dict(decode_head=dict(strides=[32], kernel_size=1)), iterations=300)
confidence = dict(model=dict(strides=[32]), iterations=150)
pairwise = dict(
    model=dict(guidance=dict(strides=[['image'], [8, 16]], activation='abs')), iterations=200
)
