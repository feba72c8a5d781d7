"""Shapes with known centres and areas, and a small backbone with VGG16's pooling to learn them."""

import numpy as np
from mmseg.registry import MODELS
from PIL import Image
from torch import nn

from mmseg_iaffinity.formats.masks import write_mask

CLASSES = 'background', 'large', 'small'
COLOURS = np.array([(70, 120, 90), (220, 90, 60), (90, 110, 230)])


@MODELS.register_module(force=True)
class PaddedPools(nn.Module):
    """Levels at strides 4 and 8, whose cell i is centred on pixel stride * i."""

    def __init__(self):
        super().__init__()
        self.stages = nn.ModuleList(
            nn.Sequential(nn.Conv2d(a, b, 3, padding=1), nn.ReLU(), nn.MaxPool2d(3, 2, 1))
            for a, b in [(3, 8), (8, 16), (16, 24)]
        )
        self.top = nn.Sequential(nn.Conv2d(24, 24, 3, padding=1), nn.ReLU())
        for module in self.modules():
            if isinstance(module, nn.Conv2d):
                nn.init.kaiming_normal_(module.weight)

    def forward(self, x):
        fine = self.stages[1](self.stages[0](x))
        return [fine, self.top(self.stages[2](fine))]


def write_discs(root, sizes, count, radii):
    """VOC's layout. Each image has a large disc in one half and a small one in the other."""
    for folder in 'JPEGImages', 'Annotations', 'SegmentationClass', 'ImageSets/Segmentation':
        (root / folder).mkdir(parents=True)
    rng, tags = np.random.default_rng(0), '<object><name>{}</name></object>' * 2
    for index in range(count):
        height, width = sizes[index % len(sizes)]
        mask, (y, x) = np.zeros((height, width), np.uint8), np.mgrid[:height, :width]
        for label, radius, half in zip((1, 2), radii, rng.permutation(2)):
            row = rng.uniform(radius + 4, height - radius - 4)
            column = half * width / 2 + rng.uniform(radius + 2, width / 2 - radius - 2)
            mask[np.hypot(y - row, x - column) < radius] = label
        image = (COLOURS[mask] + rng.normal(0, 4, (height, width, 3))).clip(0, 255)
        picture = Image.fromarray(image.astype(np.uint8))
        picture.save(root / f'JPEGImages/{index}.jpg', quality=100, subsampling=0)
        write_mask(root / f'SegmentationClass/{index}.png', mask)
        text = f'<annotation>{tags.format(*CLASSES[1:])}</annotation>'
        (root / f'Annotations/{index}.xml').write_text(text)
    (root / 'ImageSets/Segmentation/train.txt').write_text(''.join(f'{i}\n' for i in range(count)))
    return root


def changes(root, masks):
    """(classes - 1, 3): the mean move down and right, and the ratio of the area to the truth's."""
    rows = []
    for path in (root / 'SegmentationClass').iterdir():
        true, found = (np.array(Image.open(file)) for file in (path, masks / path.name))
        places = [[np.argwhere(mask == label) for mask in (true, found)] for label in (1, 2)]
        rows.append([[*(b.mean(0) - a.mean(0)), len(b) / len(a)] for a, b in places])
    return np.mean(rows, 0)
