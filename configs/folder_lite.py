# voc_lite.py on your own photographs. Give their folder with --data-root: see docs/own_data.md.
_base_ = ['_base_/recipes/lite.py', '_base_/models/confidence_and_psa.py']

dataset = dict(type='TaggedFolder', data_root='data/photos')
