"""Deep, georeferenced tiles, from training to a mask on the map."""

import csv
import json

import numpy as np
import onnx
import pytest
import rasterio
import tifffile
from maps import PLACE, write_map
from PIL import Image
from pycocotools.coco import COCO
from support import refuse, scores, succeed, weights

from mmseg_iaffinity import load_model
from mmseg_iaffinity.formats.masks import write_mask

pytestmark = pytest.mark.slow
SHORT = '--schedule-scale', 0.12, '--cfg-options', 'view.size=(64,64)', 'em.steps=1'
OPTIONS = *SHORT, 'dataset.bands=[5,2,1]', 'wandb.enabled=False'


def ground(mask, seed=0):
    """Five bands, in which water and sand differ in brightness alone. 255 is no data."""
    values = np.where(mask == 1, 600, 3000) + np.random.default_rng(seed).normal(0, 60, (5, 1, 1))
    values += np.random.default_rng(seed).normal(0, 80, values.shape)
    return np.where(mask == 255, 0, values).astype('u2')


def tiles(root, under_gaps=0):
    for folder in 'images', 'masks':
        (root / folder).mkdir(parents=True)
    rows = ['image,tags,split']
    for number in range(36):
        mask = np.full((64, 64), 1 + number % 2, np.uint8)
        mask[: 40 * (number % 3 == 0)] = 2 - number % 2
        tags = ';'.join(['Water', 'Sand'][value - 1] for value in np.unique(mask))
        rows.append(f'{number}.tif,{tags},{"train" if number < 28 else "val"}')
        write_mask(root / f'masks/{number}.png', mask)
        mask[:, : 16 * (number % 4 == 0)] = 255
        values = np.where(mask == 255, np.uint16(under_gaps), ground(mask, number))
        write_map(root / f'images/{number}.tif', values, nodata=under_gaps, compress='lzw')
    (root / 'labels.csv').write_text('\n'.join(rows))
    (root / 'classes.txt').write_text('Water\nSand')
    return root


@pytest.fixture(scope='module')
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp('maps')
    words = 'folder_cover', '--data-root', tiles(folder / 'data'), '--work-dir', folder / 'run'
    assert 'dataset.bands' in refuse('train-em', *words)
    assert 'dataset.window' in succeed('train-em', *words, *OPTIONS)
    return folder / 'run'


def test_one_window_tells_dark_from_bright_and_stays_with_the_model(run, tmp_path):
    assert scores(run, 'val', 'foreground_miou')[1, 'pairwise'] > 85
    succeed('pack-model', run, '--out', tmp_path / 'a.safetensors')
    for model in load_model(run), load_model(tmp_path / 'a.safetensors'):
        for number in 1, 2:
            path = write_map(tmp_path / 'a.tif', ground(np.full((64, 64), number)))
            assert (model.segment(path) == number).mean() > 0.95


def test_onnx_states_the_window_and_the_bands(run, tmp_path):
    succeed('export-onnx', run, '--out', tmp_path / 'a.onnx')
    about = {p.key: json.loads(p.value) for p in onnx.load(tmp_path / 'a.onnx').metadata_props}
    low, high = about['pixels']['window']
    assert (about['format'], about['pixels']['bands']) == (2, [5, 2, 1]) and low < 600 < 3000 < high


def test_the_value_that_marks_no_data_changes_nothing(run, tmp_path):
    words = '--data-root', tiles(tmp_path / 'data', 65535), '--work-dir', tmp_path / 'run'
    succeed('train-em', 'folder_cover', *words, *OPTIONS)
    assert weights(tmp_path / 'run') == weights(run)


def test_the_mask_goes_back_on_the_map(run, tmp_path):
    truth = np.full((150, 200), 255, np.uint8)
    truth[10:-10, 70:-10], truth[50:100, 110:160] = 2, 1
    source, out = write_map(tmp_path / 'bay.tif', ground(truth), nodata=0), tmp_path / 'out'
    outputs = '--areas', tmp_path / 'a.csv', '--coco', tmp_path / 'a.json', '--polygons'
    succeed('predict', run, source, '--out', out, '--tile', 64, *outputs)
    with rasterio.open(out / 'bay.tif') as file:
        assert dict(crs=file.crs, transform=file.transform) == PLACE and file.nodata == 255
        mask, colours = file.read(1), file.colormap(1)
    assert colours[1][:3] == (128, 0, 0) and (mask == np.array(Image.open(out / 'bay.png'))).all()
    assert ((mask == 255) == (truth == 255)).all() and (mask == truth).mean() > 0.9
    assert (mask[10:-10, 70:80] == 2).mean() > 0.95  # water does not spread from the gap
    rows = list(csv.DictReader((tmp_path / 'a.csv').open()))
    assert sum(int(row['pixels']) for row in rows) == (truth != 255).sum()
    assert sum(float(row['share']) for row in rows) == pytest.approx(1)
    coco = COCO(tmp_path / 'a.json')
    assert [each['name'] for each in coco.cats.values()] == ['Water', 'Sand']
    assert all(isinstance(each['segmentation'], list) for each in coco.anns.values())
    sand = sum(coco.annToMask(a) for a in coco.anns.values() if a['category_id'] == 2) > 0
    assert not sand[75, 135] and (sand == (mask == 2)).mean() > 0.995
    assert 'would overwrite an input' in refuse('predict', run, source, '--out', tmp_path)


@pytest.mark.parametrize('driver, suffix', [('PNG', 'png'), ('JPEG', 'jpg')])
def test_a_world_file_places_the_mask_too(tmp_path, driver, suffix):
    image = np.random.default_rng(0).integers(256, size=(3, 40, 50), dtype=np.uint8)
    source = write_map(tmp_path / f'a.{suffix}', image, driver=driver, worldfile='yes')
    succeed('predict', 'voc-objects', source, '--out', tmp_path / 'out')
    with rasterio.open(tmp_path / 'out/a.tif') as file:
        assert file.crs == PLACE['crs'] and file.transform.almost_equals(PLACE['transform'])


def test_a_file_in_other_units_is_reported(run, tmp_path):
    values = ground(np.full((64, 64), 2)).astype('f4') / 10000
    tifffile.imwrite(tmp_path / 'a.tif', values, photometric='minisblack', planarconfig='separate')
    words = 'predict', run, tmp_path / 'a.tif', '--out', tmp_path / 'out'
    assert 'a.tif comes out blank' in succeed(*words) and not (tmp_path / 'out/a.tif').exists()
    assert 'blank' not in succeed(*words, '--window', 0.04, 0.33)
    assert (np.array(Image.open(tmp_path / 'out/a.png')) == 2).mean() > 0.95


def test_a_model_of_8_bit_images_stretches_each_deep_one_as_before(tmp_path):
    grey = np.random.default_rng(0).integers(256, size=(8, 8)).repeat(8, 0).repeat(8, 1)
    grey[:8], grey[-8:] = 0, 255
    tifffile.imwrite(tmp_path / 'a.tif', (grey * 4 + 9000).astype('u2'))
    model = load_model('voc-objects')
    assert model.pixels.stated() == {}
    assert (model.segment(tmp_path / 'a.tif') == model.segment(grey.astype('u1'))).all()
