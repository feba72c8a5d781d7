# Your own images with small findings, such as defects or lesions, which most of them lack.
# Give their folder with --data-root: see docs/own_data.md and docs/kinds.md.
_base_ = ['_base_/recipes/findings.py']

dataset = dict(type='TaggedFolder', data_root='data/photos', kind='findings')
