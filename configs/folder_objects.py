# Your own images of sizeable objects on a background.
# Give their folder with --data-root: see docs/own_data.md and docs/recipes.md.
_base_ = ['_base_/recipes/objects.py', '_base_/models/confidence_and_psa.py']

dataset = dict(type='TaggedFolder', data_root='data/photos', kind='objects')
