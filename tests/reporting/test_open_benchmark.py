"""Other methods get rows, rows can be run again, and no row flatters."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import mmseg
import numpy as np
import pytest
from mmengine.dataset import Compose
from mmengine.registry import init_default_scope
from PIL import Image
from support import command, refuse, results, succeed

from mmseg_iaffinity.evaluation.intervals import Difference
from mmseg_iaffinity.formats.masks import write_mask
from mmseg_iaffinity.reporting.claims import CLAIMS, verdict
from mmseg_iaffinity.reporting.collection import folders_named
from mmseg_iaffinity.reporting.latex import latex
from mmseg_iaffinity.reporting.runs import RunResults
from mmseg_iaffinity.reporting.table import Table
from mmseg_iaffinity.suites.replay import settings_of

STORED = Path(__file__).parents[1] / 'stored'


def theirs(data, folder, change):
    folder.mkdir()
    for path in data.glob('SegmentationClass/*'):
        if isinstance(found := change(np.array(Image.open(path))), dict):
            np.save(folder / f'{path.stem}.npy', found)
        else:
            write_mask(folder / path.name, found)
    return folder


def evaluate(folder, data, *more):
    where = '--data-root', data, '--split', 'val', '--config', 'demo'
    return 'evaluate', folder, *where, *more


def tables(out, *runs):
    succeed('make-tables', *runs, '--out', out, '--no-wandb', '--only-mine')
    return (out / 'tables.md').read_text()


def test_outside_masks_get_a_row_with_a_paired_interval(finished, data, tmp_path):
    masks = theirs(data, tmp_path / 'masks', lambda truth: np.roll(truth, 2, 1))
    about = '--name', 'Shift|<b>', '--about', 'backbone=none', 'supervision=tags', 'credit=us'
    words = evaluate(masks, data, '--out', tmp_path / 'row', *about, '--json', tmp_path / 's.json')
    succeed(*words)
    found = json.loads((tmp_path / 's.json').read_text())
    assert found['interval'][0] < found['miou'] < found['interval'][1]
    parts = (found[key] for key in ('miou', 'false_positives', 'false_negatives'))
    assert sum(parts) == pytest.approx(100, abs=1e-3)
    page = tables(tmp_path / 'tables', finished, tmp_path / 'row')
    change = found['miou'] - results(finished)['metrics'][-1]['miou']
    (line,) = (line for line in page.splitlines() if 'made elsewhere' in line)
    assert 'Shift\\|&lt;b&gt;' in line and f'| {change:+.1f} (' in line and 'VOC sample' not in page
    assert 'The IoU of each class' in page and 'Seeds, pseudo-labels and val' in page
    assert f'{change:+.2f} (' in succeed('compare', finished, tmp_path / 'row')
    succeed('report', finished, tmp_path / 'row', '--out', tmp_path / 'a.html', '--only-mine')
    assert 'made elsewhere' in refuse('reproduce', tmp_path / 'row', '--data-root', data)
    assert 'holds a run or a sweep' in refuse(*evaluate(masks, data, '--out', finished, *about))
    assert 'needs both' in refuse(*evaluate(masks, data, *about))


def test_cams_are_scored_over_thresholds_and_crf_scores_are_told_apart(data, tmp_path):
    def cams(truth):
        classes = np.unique(truth[(truth > 0) & (truth < 255)])
        return {
            'keys': classes - 1,
            'attn_highres': np.float16([0.32 + 0.68 * (truth == c) for c in classes]),
        }

    said = succeed(*evaluate(theirs(data, tmp_path / 'cams', cams), data))
    assert 'The threshold is 0.35, the best' in said and 'mIoU 100.00' in said
    assert 'mIoU 100.00' not in succeed(*evaluate(tmp_path / 'cams', data, '--threshold', 0.3))
    scores = theirs(
        data, tmp_path / 'crf', lambda t: {c: 1.0 * (t == c) for c in np.unique(t[t < 255])}
    )
    said = succeed(*evaluate(scores, data))
    assert 'key 0 is the background' in said and 'mIoU 100.00' in said


def test_coco_in_a_peers_layout_with_a_list_category_ids_and_no_file_for_an_empty_image(tmp_path):
    root, masks, names = (
        tmp_path / 'coco',
        tmp_path / 'masks',
        [f'COCO_val2014_{n:012}' for n in range(3)],
    )
    for folder in root / 'Annotations', root / 'JPEGImages/val2014', masks:
        folder.mkdir(parents=True)
    shape = dict(segmentation=[[0, 0, 8, 0, 8, 8, 0, 8]], area=64)
    content = dict(
        images=[
            dict(id=n, file_name=f'{name}.jpg', height=8, width=16) for n, name in enumerate(names)
        ],
        categories=[dict(id=id, name=f'c{id}') for id in (1, 3, 4, 90)],
        annotations=[dict(shape, id=n, image_id=n, category_id=id) for n, id in enumerate((3, 90))],
    )
    (root / 'Annotations/instances_val2014.json').write_text(json.dumps(content))
    for number, (name, id) in enumerate(zip(names, (3, 90, None))):
        Image.new('RGB', (16, 8), 90 * number).save(root / f'JPEGImages/val2014/{name}.jpg')
        if id:
            Image.fromarray(np.uint8([[id] * 8 + [0] * 8] * 8)).save(masks / f'{name}.png')
    words = 'evaluate', masks, '--data-root', root, '--split'
    said = succeed(*words, 'val')
    assert "COCO's category ids" in said and 'mIoU 100.00' in said and '3 images' in said
    (root / 'few.txt').write_text(f'000000000001\n{names[2]}.jpg\n')
    assert '2 images' in succeed(*words, 'few.txt')
    (root / 'few.txt').write_text('7')
    assert 'few.txt lists 7' in refuse(*words, 'few.txt')


def test_outside_seeds_are_told_apart_and_never_pass_for_tags(tiny, finished, data, tmp_path):
    wrong = theirs(data, tmp_path / 'masks', lambda t: np.where((t > 0) & (t < 255), t % 3 + 1, t))
    said = {}
    for name, seeds in ('true', data / 'SegmentationClass'), ('wrong', wrong):
        run = shutil.copytree(finished, tmp_path / name)
        (run / 'results.json').unlink()  # or the finished run's would stay
        said[name] = succeed(
            'make-seeds', tiny, '--work-dir', run, '--cfg-options', f'seeds_from={seeds}'
        )
    assert ['equal the true masks' in text for text in said.values()] == [True, False]
    assert ['are not in their images' in text for text in said.values()] == [False, True]
    assert 'seeds_from' in succeed('compare', tmp_path / 'true', tmp_path / 'wrong')
    page = tables(tmp_path / 'tables', tmp_path / 'true', tmp_path / 'wrong')
    rows = [
        line.split(' | ')
        for line in page.partition('Leaderboard')[2].splitlines()
        if 'your run' in line
    ]
    assert {row[0] for row in rows} == {'| tags, with outside seeds from unknown supervision'}
    assert (
        len({row[2] for row in rows}) == 2
        and 'seeds alone' in rows[0][2]
        and 'ncomplete' not in page
    )


def test_a_gain_that_rounds_to_nothing_does_not_hold():
    assert verdict(CLAIMS[1], Difference(0.01, 0.004, 0.02, (0.01,))) == 'inconclusive'
    assert verdict(CLAIMS[1], Difference(0.1, 0.04, 0.2, (0.1,))) == 'holds'


def test_latex_has_labels_aligned_figures_the_best_in_bold_and_pages():
    rows = [['a', '9.5 ± 0.1'], ['a', '10.2'], ['b', '3.0']] + [['c', '-']] * 60
    text = latex(Table('t', 'T', ['kind', 'mIoU'], rows, ranked=['mIoU'], within='kind'))
    assert text.count(r'\label{tab:t}') == text.count(r'\textbf') == 1 and '{lr@{}l}' in text
    assert r'a & \textbf{10.2} &' in text and r'9.5 & ~$\pm$ 0.1' in text
    assert text.count(r'\begin{table}') == 2
    text = latex(Table('t', 'T', ['n', 'gain'], [['2', 'baseline'], ['10', '-0.7 (-5.9 to +5.6)']]))
    assert r'2 & \multicolumn{2}{c}{baseline}' in text and '10 & $-$0.7 & ~($-$5.9 to +5.6)' in text


@pytest.mark.slow
def test_variants_are_compared_with_all_their_random_seeds(tmp_path):
    said = succeed('compare', 'voc_lite/no_mining', 'voc_lite')
    assert 'em.mining' in said and '±' in said and ' to ' in said
    succeed('make-tables', '--out', tmp_path)
    variants = (tmp_path / 'variants.md').read_text()
    assert '| voc_lite | no_mining | val | 3 |' in variants
    assert '| voc_lite, on train | psa | train | 3 |' in variants
    board = (tmp_path / 'leaderboard_voc_sample_val.csv').read_text()
    assert 'iaffinity reproduce voc_objects --data-root' in board


@pytest.fixture
def shared(finished, tmp_path):
    """A result as a stranger sends it, and a way to edit it."""
    (tmp_path / 'theirs').mkdir()

    def written(change=lambda found: None):
        change(found := results(finished))
        (tmp_path / 'theirs/results.json').write_text(json.dumps(found))
        return 'reproduce', tmp_path / 'theirs/results.json', '--work-dir', tmp_path / 'again'

    return written


@pytest.mark.slow
def test_a_result_comes_out_again_and_an_edited_one_does_not(shared, finished, data, tmp_path):
    said = succeed(*shared(), '--data-root', data, '--tolerance', 0)
    assert 'Reproduced' in said and 'are the same' in said

    def stages(run):
        return [stage['fingerprint'] for stage in results(run)['provenance']['stages']]

    assert stages(tmp_path / 'again') == stages(finished)

    def flatter(found, with_classes=True):
        row = found['metrics'][-1]
        row['miou'] += 4
        row['class_iou'] = [value + 4 * with_classes for value in row['class_iou']]
        found['provenance']['packages']['torch'] = '1.0'

    status, said = command(*shared(flatter), '--data-root', data)
    assert status == 1 and said.count('DIFFERS') == 1 and 'version of torch' in said
    status, said = command(*shared(lambda found: flatter(found, False)), '--data-root', data)
    assert status == 1 and 'edited or damaged' in said


def test_other_data_is_refused_before_training(shared, data, tmp_path):
    other = shutil.copytree(data, tmp_path / 'other')
    write_mask(min(other.glob('SegmentationClass/val*')), np.eye(64))
    assert 'The data differs' in refuse(*shared(), '--data-root', other)
    assert not (tmp_path / 'again').exists()


@pytest.mark.parametrize(
    ('keys', 'value', 'message'),
    [
        ('mining.type', 'pathlib.Path.mkdir', '--import'),
        ('unary.model.decode_head.type', 'planted.Head', '--import'),
        ('unary.model.decode_head._scope_', 'planted', 'could load code'),
        ('unary.model.decode_head.init_cfg', {'checkpoint': 'a.pth'}, 'could load code'),
        ('features.weights', 'a.pth', 'features.weights=PATH'),
        ('seeds_from', '<SEEDS>', 'seeds_from=PATH'),
        ('unary', 7, 'unary must be a dict'),
        ('em', None, 'damaged'),
        ('custom_imports', {'imports': ['planted']}, None),
        ('work_dir', 'elsewhere', None),
    ],
)
def test_a_result_runs_no_code_and_chooses_no_folder(
    shared, data, tmp_path, monkeypatch, keys, value, message
):
    def change(found):
        part, (*outer, last) = found['provenance']['config'], keys.split('.')
        for key in outer:
            part = part[key]
        part[last] = value

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / 'planted.py').write_text('')
    words = *shared(change), '--data-root', data, '--dry-run'
    assert message in refuse(*words) if message else str(tmp_path / 'again') in succeed(*words)
    assert 'planted' not in sys.modules and not (tmp_path / 'elsewhere').exists()


@pytest.mark.slow
def test_mmseg_trains_on_the_export_and_its_masks_come_back_as_a_row(
    tiny, finished, data, tmp_path
):
    succeed('export-labels', tiny, '--work-dir', finished, '--out', tmp_path / 'set')
    tools, config = Path(mmseg.__file__).parent / '.mim/tools', tmp_path / 'set/config.py'
    small = [
        '--work-dir',
        tmp_path,
        '--cfg-options',
        'model.pretrained=None',
        'train_cfg.max_iters=1',
    ]
    small += ['model.data_preprocessor.size=(64,64)', 'train_dataloader.batch_size=2']
    small += [
        'train_dataloader.dataset.pipeline.3.crop_size=(64,64)',
        'train_dataloader.num_workers=0',
    ]
    small += [f'{loop}_dataloader.dataset.pipeline.1.scale=(64,64)' for loop in ('val', 'test')]
    for words in (
        [tools / 'train.py', config],
        [tools / 'test.py', config, tmp_path / 'iter_1.pth', '--out', tmp_path / 'masks'],
    ):
        done = subprocess.run([sys.executable, *words, *small], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    succeed(*evaluate(tmp_path / 'masks', data, '--out', tmp_path / 'row', '--name', 'DeepLab'))
    theirs = float(done.stdout.rpartition('mIoU: ')[2].split()[0])
    assert results(tmp_path / 'row')['metrics'][0]['miou'] == pytest.approx(theirs, abs=0.01)


@pytest.mark.parametrize(
    'row',
    [STORED / 'voc_small', STORED / 'voc_resnet18', 'voc_lite/psa', 'masks/lung_histology_10'],
)
def test_the_settings_of_a_result_come_back_whole(row, tmp_path):
    init_default_scope('mmseg')
    about = RunResults(folders_named(Path(row))[0]).provenance
    settings = settings_of(about, tmp_path, tmp_path, {}, [])
    assert settings.em.method['type'] == about['config']['em']['method']
    assert len(Compose(settings.unary.pipeline).transforms) == len(
        about['config']['unary']['pipeline']
    )
