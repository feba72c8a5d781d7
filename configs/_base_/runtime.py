# What every run has. docs/commands.md describes each setting.
custom_imports = dict(imports=['mmseg_iaffinity.models', 'mmseg_iaffinity.datasets'])
default_scope = 'mmseg'

em = dict(
    steps=5, method=dict(type='iaffinity'), mining=True, affinity=True, pairwise_on_seeds=False
)
superpixels = dict(type='Felzenszwalb', scale=100, sigma=0.8, min_size=100)
mining = dict(type='RegionMining', threshold=0.7)
seeds_from = None

seed = 0
schedule_scale = 1.0
amp = False
exact = False
cudnn_benchmark = True
workers = 0
checkpoint_seconds = 60
work_dir = None
wandb = dict(enabled=True, project=None, entity=None, group=None, name=None, tags=[])
