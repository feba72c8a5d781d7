# An example of a grid: the confidence above which a region is mined.
config = 'voc_lite'
seeds = [0]
grid = {'mining.threshold': [0.5, 0.6, 0.7, 0.8, 0.9]}
