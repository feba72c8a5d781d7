dataset = dict(type='TaggedVOC', data_root='data/VOCdevkit/VOC2012', train='train_aug', val='val')
