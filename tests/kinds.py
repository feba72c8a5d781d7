"""Small generated sets of cover and of findings, in the project's own layout."""

import numpy as np
from PIL import Image, ImageDraw

from mmseg_iaffinity.formats.masks import write_mask

SIDE = 96
Y, X = np.mgrid[:SIDE, :SIDE]


def smooth(rng, cells):
    field = Image.fromarray(rng.normal(size=(cells, cells)).astype(np.float32))
    return np.asarray(field.resize((SIDE, SIDE), Image.Resampling.BICUBIC))


def cover(rng):
    """Sand is in nearly every tile."""
    present = np.flatnonzero(rng.random(3) < [0.9, 0.5, 0.5])
    present = present if len(present) else [0]
    mask = np.take(present, np.argmax([smooth(rng, 3) for _ in present], 0))
    colours = np.array([(190, 170, 120), (70, 130, 60), (60, 90, 160)]) + rng.normal(0, 8, 3)
    textures = np.array([0 * X, 25 * ((X + Y) % 8 < 4), 15 * (Y % 6 < 3)])
    return colours[mask] + textures[mask, Y, X][..., None], mask + 1


def findings(rng):
    """Most plates are sound. The others have a pit or a crack."""
    canvas = ImageDraw.Draw(picture := Image.new('L', (SIDE, SIDE)))
    (x, y), kind = rng.uniform(20, SIDE - 20, 2), rng.choice(3, p=[0.56, 0.22, 0.22])
    if kind == 1:
        canvas.ellipse((x - 5, y - 5, x + 5, y + 5), fill=1)
    elif kind == 2:
        canvas.line((x - rng.uniform(-9, 9), y - 20, x, y + 20), fill=2, width=4)
    mask = np.asarray(picture)
    plate = (rng.uniform(110, 150) + 6 * smooth(rng, 4)) * np.array([1, 1.6, 0.5])[mask]
    return plate[..., None].repeat(3, 2), mask


KINDS = {'cover': (cover, ['sand', 'wood', 'lake']), 'findings': (findings, ['pit', 'crack'])}


def generate(root, kind, train=48, val=16):
    draw, classes = KINDS[kind]
    for folder in 'images', 'masks':
        (root / folder).mkdir(parents=True)
    lines = ['image,tags,split']
    for number in range(train + val):
        rng = np.random.default_rng(number)
        image, mask = draw(rng)
        image = image + rng.normal(0, 3, (SIDE, SIDE, 1))
        Image.fromarray(image.clip(0, 255).astype(np.uint8)).save(root / f'images/{number}.png')
        write_mask(root / f'masks/{number}.png', mask)
        tags = ';'.join(classes[value - 1] for value in np.unique(mask) if value)
        lines.append(f'{number}.png,{tags},{"train" if number < train else "val"}')
    (root / 'labels.csv').write_text('\n'.join(lines))
    (root / 'classes.txt').write_text('\n'.join(classes))
    return root


def small_run(kind):
    """Options that fit a recipe to these images, and to the time of a test."""
    words = 'view.size=(96,96)', 'em.steps=1', 'wandb.enabled=False', 'pairwise.iterations=240'
    own = {'findings': ['seeds.images=64'], 'objects': ['unary.batch_size=16']}.get(kind, [])
    return '--schedule-scale', 0.25, '--cfg-options', *words, 'classifier.iterations=400', *own
