# Your own images, covered by their classes, such as land or tissue.
# Give their folder with --data-root: see docs/own_data.md and docs/recipes.md.
_base_ = ['_base_/recipes/cover.py', '_base_/models/confidence_and_psa.py']

dataset = dict(type='TaggedFolder', data_root='data/photos', kind='cover')
