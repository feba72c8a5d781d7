# Your own images with small findings, such as defects or lesions, which most of them lack.
# Give their folder with --data-root: see docs/own_data.md and docs/recipes.md.
_base_ = ['_base_/recipes/findings.py', '_base_/models/confidence_and_psa.py']

dataset = dict(type='TaggedFolder', data_root='data/photos', kind='findings')
