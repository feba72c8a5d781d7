"""The bold figures, the colours and the figure of a paper."""

import re
import shutil

import numpy as np
from PIL import Image
from scipy.spatial.distance import pdist
from skimage.color import rgb2lab
from support import refuse, succeed, wandb_history

from mmseg_iaffinity.formats.images.overlays import COLOURS
from mmseg_iaffinity.reporting.latex import latex
from mmseg_iaffinity.reporting.table import Table, spread_cell


def test_bold_follows_the_paired_comparison():
    rows = [['base', spread_cell({0: 55.3, 1: 53.9})], ['idea', spread_cell({0: 54.7})]]
    text = latex(Table('t', 'T', ['variant', 'mIoU'], rows, ranked=['mIoU']))
    assert re.findall(r'textbf\{(.*?)\}', text) == ['54.6']


def test_twenty_classes_can_be_told_apart():
    assert pdist(rgb2lab(COLOURS[None, [*range(21), 255]])[0]).min() > 30
    assert len(np.unique(COLOURS, axis=0)) == 256


def test_the_figure_has_the_images_that_differ_most(tiny, finished, data, tmp_path):
    true, wrong = data / 'SegmentationClass', tmp_path / 'wrong $x^'
    shutil.copytree(true, wrong)
    for name, rows in ('val_00003', 40), ('val_00006', 64):
        mask = np.array(Image.open(true / f'{name}.png'))
        mask[:rows] = np.where(mask[:rows] == 1, 2, 1)
        Image.fromarray(mask).save(wrong / f'{name}.png')
    words = '--data-root', data, '--config', tiny, '--out', tmp_path / 'figure.pdf'
    said = succeed('make-figure', true, wrong, finished, *words, '--differ', 2, '--width', 3.25)
    assert 'rows are val_00006 val_00003' in said and not (tmp_path / 'wandb').exists()
    assert re.search(rb'MediaBox \[ 0 0 234 ', (tmp_path / 'figure.pdf').read_bytes())
    succeed('make-figure', finished, *words, '--images', 'val_00001.jpg', '--wandb')
    logged = wandb_history(tmp_path)[0]
    assert (logged['figure.nrows'], logged['figure.ncols']) == (1, 4)
    assert 'Did you mean' in refuse('make-figure', finished, *words, '--images', 'val_1')
    assert 'other classes' in refuse('make-figure', 'voc-objects', true, *words)
