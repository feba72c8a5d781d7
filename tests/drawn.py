"""A small data set, and masks for it as people give them."""

import numpy as np
from folders import PHOTO
from PIL import Image

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.engine.data import data_of

SHEET = (
    'image,tags,split\na b.jpg,Cat,train\nb.jpg,Dog,train\nc.jpg,,train\nv.jpg,Cat,val\nt.jpg,,test'
)
DATA = {'labels.csv': SHEET} | {f'images/{n}.jpg': PHOTO for n in ('a b', 'b', 'c', 'v', 't')}
CAT = np.pad(np.ones((8, 10), np.uint8), ((4, 4), (5, 5)))
CORNERS = [[5, 4], [15, 4], [15, 12], [5, 12]]


def picture(values):
    return Image.fromarray(np.uint8(values)).save


def coco(file_name='a b.jpg', name='cat', **shape):
    shape = shape or dict(segmentation=[sum(CORNERS, [])])
    return {
        'images': [dict(id=0, file_name=file_name, height=16, width=20)],
        'categories': [dict(id=0, name='Dog'), dict(id=1, name=name)],
        'annotations': [dict(id=0, image_id=0, category_id=1, bbox=[5, 4, 10, 8], **shape)],
    }


def read(root, masks):
    options = {'dataset.data_root': str(root), 'train_masks': str(masks)}
    data = data_of(load_settings('folder_objects', options))
    data.raise_problems()
    return data, data.splits['train']
