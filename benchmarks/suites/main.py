# Tables 1, 2 and 9. Give --data-root voc=DIR coco=DIR.
seeds = [0]
variants = dict(
    voc_vgg16=dict(config='voc_vgg16', data='voc'),
    voc_resnet101=dict(config='voc_resnet101', data='voc'),
    coco_vgg16=dict(config='coco_vgg16', data='coco'),
)
