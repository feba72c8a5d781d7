# Each recipe on real sets, beside what a user could do instead. docs/recipes.md has the sets.
# Give --data-root butterflies=DIR dubai_aerial=DIR ..., and install pydensecrf2 for the CRF.
seeds = [0, 1, 2]
common = {'wandb.online': True, 'wandb.pictures': True}  # these sets are public

# Each set's kind, and the threshold of CAMs that is best on its train, in steps of 0.1.
_sets = dict(
    butterflies=('objects', 0.5),
    underwater=('objects', 0.4),
    dubai_aerial=('cover', None),
    lung_histology=('cover', None),
    brain_mri=('findings', 0.6),
    magnetic_tile=('findings', 0.3),
    coffee_leaves=('findings', 0.6),
    breast_ultrasound=('findings', 0.4),
)
_cheap_seeds = dict(_delete_=True, type='CAMSeeds', foreground=0.3, background=0.25)

variants: dict = {}
for _name, (_kind, _threshold) in _sets.items():
    variants[_name] = {'config': f'folder_{_kind}', 'data': _name, 'dataset.name': _name}
    for _ending, _crf in ('cams', False), ('cams_crf', True):
        _method = dict(type='cams', threshold=_threshold, crf=_crf)
        variants[f'{_name}_{_ending}'] = {
            **variants[_name],
            'seeds': _cheap_seeds,
            'em.method': _method,
        }
