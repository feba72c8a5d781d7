# Each recipe on real sets, beside what a user could do instead. docs/recipes.md has the sets.
# Give --data-root butterflies=DIR dubai_aerial=DIR ..., and install pydensecrf2 for the CRF.
seeds = [0, 1, 2]
common = {'wandb.online': True, 'wandb.pictures': True}  # these sets are public

_kinds = dict(
    butterflies='objects',
    underwater='objects',
    dubai_aerial='cover',
    lung_histology='cover',
    brain_mri='findings',
    magnetic_tile='findings',
    coffee_leaves='findings',
    breast_ultrasound='findings',
)
_thresholds = dict(objects=0.3, cover=None, findings=0.4)  # chosen on train
_cheap_seeds = dict(_delete_=True, type='CAMSeeds', foreground=0.3, background=0.25)

variants: dict = {}
for _name, _kind in _kinds.items():
    variants[_name] = {'config': f'folder_{_kind}', 'data': _name, 'dataset.name': _name}
    for _ending, _crf in ('cams', False), ('cams_crf', True):
        _method = dict(type='cams', threshold=_thresholds[_kind], crf=_crf)
        variants[f'{_name}_{_ending}'] = {
            **variants[_name],
            'seeds': _cheap_seeds,
            'em.method': _method,
        }
