_base_ = ['../config.py']

custom_imports = dict(imports=['squares'])
seeds = dict(type='SquaredSeeds')
unary = dict(model=dict(type='WalkingUnary'))
