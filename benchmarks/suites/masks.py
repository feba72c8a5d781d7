# What is a mask worth? Each random seed draws other masks from `train`. See docs/corrections.md.
# Give --data-root voc=DIR underwater=DIR ..., and choose with --variants: the whole takes long.
seeds = [0, 1, 2]
common = {'wandb.online': True, 'wandb.pictures': True}  # these sets are public

_configs = dict(
    voc='voc_objects',
    butterflies='folder_objects',
    underwater='folder_objects',
    dubai_aerial='folder_cover',
    lung_histology='folder_cover',
    brain_mri='folder_findings',
    magnetic_tile='folder_findings',
    coffee_leaves='folder_findings',
    breast_ultrasound='folder_findings',
)
_alone = {'em.method': 'masks_alone', 'em.predicted_tags': False, 'em.steps': 1}

variants: dict = {}
for _name, _config in _configs.items():
    _tags = {'config': _config, 'data': _name} | ({} if _name == 'voc' else {'dataset.name': _name})
    variants[_name] = _tags
    for _count in (40, 100) if _name == 'voc' else (10, 40):
        variants[f'{_name}_{_count}'] = {**_tags, 'train_masks.draw': _count}
        variants[f'{_name}_{_count}_alone'] = {**_tags, 'train_masks.draw': _count, **_alone}
    if _name != 'voc':  # where most images have no mask to stand for a correction
        _ten = variants[f'{_name}_10']
        _chosen_by = f'../../{_name}/seed{{seed}}'
        variants[f'{_name}_10_chosen'] = {**_ten, 'train_masks.chosen_by': _chosen_by}
        variants[f'{_name}_10_scribbles'] = {**_ten, 'train_masks.scribbles': True}
