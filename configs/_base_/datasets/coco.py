# 2014, as in the paper, unless only 2017 is there. `year` chooses.
dataset = dict(type='TaggedCOCO', data_root='data/coco', train='train', val='val', year=None)
