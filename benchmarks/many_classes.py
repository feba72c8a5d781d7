"""Time and memory of the recipe for objects, on generated images of 20 classes and of 80."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scaling import measure
from timing import print_header, print_row

from mmseg_iaffinity.formats.masks import write_mask

SIDE, PATCH = 224, 80


def generate(root: Path, classes: int, images: int) -> None:
    """Each image has two squares, and each class its own pattern. Every fifth image is `val`."""
    rng, rows = np.random.default_rng(0), ['image,tags,split']
    patterns = np.tile(rng.integers(0, 256, (classes, 2, 2, 3), np.uint8), (1, 4, 4, 1))
    for folder in 'images', 'masks':
        (root / folder).mkdir(parents=True)
    for number in range(images):
        image, mask = np.full((SIDE, SIDE, 3), 120, np.uint8), np.zeros((SIDE, SIDE), np.uint8)
        tags = rng.choice(classes, 2, replace=False)
        for tag, left in zip(tags, (16, 128)):
            top = rng.integers(SIDE - PATCH)
            square = np.s_[top : top + PATCH, left : left + PATCH]
            image[square], mask[square] = patterns[tag].repeat(10, 0).repeat(10, 1), tag + 1
        Image.fromarray(image).save(root / f'images/{number}.png')
        write_mask(root / f'masks/{number}.png', mask)
        rows.append(f'{number}.png,c{tags[0]};c{tags[1]},{"train" if number % 5 else "val"}')
    (root / 'labels.csv').write_text('\n'.join(rows))
    (root / 'classes.txt').write_text('\n'.join(f'c{tag}' for tag in range(classes)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--images', type=int, default=400)
    images, found = parser.parse_args().images, []
    for classes in 20, 80:
        with tempfile.TemporaryDirectory() as folder:
            generate(data := Path(folder, 'data'), classes, images)
            where = '--data-root', data, '--work-dir', (run := Path(folder, 'run'))
            options = '--cfg-options', 'em.steps=1', 'wandb.enabled=False'
            cost = measure('train-em', 'folder_objects', *where, *options)
            stages = json.loads((run / 'results.json').read_text())['provenance']['stages']
        rest = sum(stage['seconds'] for stage in stages if 'features' not in stage['name'])
        found.append((*cost, rest))
    print_header(f'Four times the classes, on {images} images', '', '20', '80', 'ratio')
    for name, few, many in zip(('the run, s', 'the run, MB', 'all but encoding, s'), *found):
        print_row(name, f'{few:.0f}', f'{many:.0f}', f'{many / few:.1f}')


if __name__ == '__main__':
    main()
