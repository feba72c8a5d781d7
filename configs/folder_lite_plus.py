# voc_lite_plus.py on your own photographs. See docs/own_data.md.
_base_ = ['_base_/recipes/plus.py']

dataset = dict(type='TaggedFolder', data_root='data/photos')
