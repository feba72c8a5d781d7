# Tables 1, 2 and 9, and our own recipe beside them. Give --data-root voc=DIR coco=DIR.
_base_ = ['_base_/as_published.py']

seeds = [0]
variants = dict(
    voc_vgg16=dict(config='voc_vgg16', data='voc'),
    voc_vgg16_as_published=dict(_base_._as_published, config='voc_vgg16', data='voc'),
    voc_resnet101=dict(config='voc_resnet101', data='voc'),
    coco_vgg16=dict(config='coco_vgg16', data='coco'),
    voc_objects=dict(config='voc_objects', data='voc'),
    coco_objects=dict(config='coco_objects', data='coco'),
)
