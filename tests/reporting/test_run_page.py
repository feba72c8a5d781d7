"""The page that a run writes about itself, and its check by tags."""

import json
import re
import shutil

import numpy as np
import pytest
from kinds import generate, small_run
from support import results, succeed

from mmseg_iaffinity.evaluation.chance import held_out_scores, is_chance
from mmseg_iaffinity.evaluation.presence import presence_scores
from mmseg_iaffinity.formats.stored.results import counts_key
from mmseg_iaffinity.models import load_model

NAME = '<img src=x onerror=alert(1)>'


def review(run):
    return json.loads((run / 'review.json').read_text())


def test_the_page_stands_alone_and_leads_with_the_scores(finished):
    page, last = (finished / 'report.html').read_text(), results(finished)['metrics'][-1]
    first_screen = page[: page.index('<nav>')]
    for value in last['foreground_miou'], last['miou'], *last['class_iou'][1:]:
        assert f'>{value:.1f}<' in first_screen
    assert 'presence, not outlines' in first_screen and str(finished) not in page
    assert all(source.startswith('data:') for source in re.findall(r'src="([^"]*)"', page))
    found = review(finished)
    assert len(found['examples']) == 3 and all(found['examples'])
    counts = np.load(finished / 'counts.npz')[counts_key(last)]
    wrong = (counts[:, 2] - counts[:, 0]).sum(1)  # its images have one size
    worst = [f'val_{index:05d}' for index in np.argsort(-wrong, kind='stable')[:4]]
    assert [case['image'] for case in found['cases']['worst']] == worst
    assert not {case['image'] for case in found['cases']['best']} & set(worst)


@pytest.mark.slow
def test_without_masks_a_run_checks_presence_and_finds_wrong_tags(tmp_path):
    data, run = generate(tmp_path / 'data', 'cover'), tmp_path / 'run'
    shutil.rmtree(data / 'masks')
    (data / 'classes.txt').write_text(f'sand\nwood\n{NAME}')
    rows = [
        line.split(',')
        for line in (data / 'labels.csv').read_text().replace('lake', NAME).split('\n')
    ]
    wrong = [row for row in rows if row[1] == 'sand;wood'][:2]
    for row in wrong:
        row[1] = f'sand;{NAME}'

    def train():
        (data / 'labels.csv').write_text('\n'.join(map(','.join, rows)))
        words = 'folder_cover', '--data-root', data, '--work-dir', run, *small_run('cover')
        return succeed('train-em', *words), review(run)

    found, page = train()[1], (run / 'report.html').read_text()
    assert {f'{c["image"]}.png' for c in found['disputes'][:3]} >= {row[0] for row in wrong}
    assert '<img src=x' not in page and '&lt;img src=x' in page and 'outlines have no score' in page
    model, val = load_model(run), [row for row in rows if row[2] == 'val']
    said = np.array([(model.segment(data / 'images' / row[0]) == 2).any() for row in val])
    tagged = np.array(['wood' in row[1] for row in val])
    assert found['presence']['precision'][1] == pytest.approx(100 * tagged[said].mean(), abs=0.1)
    assert found['presence']['recall'][1] == pytest.approx(100 * said[tagged].mean(), abs=0.1)
    for row in val:  # they change the check, and no stage
        row[1] = 'wood'
    printed, again = train()
    assert re.search(r'(\d+) stages, \1 already done', printed) and again['presence']['tagged'] == [
        0,
        16,
        0,
    ]


def test_presence_by_hand():
    found, tagged = (
        np.array([[1, 0], [1, 0], [0, 0], [1, 0]], bool),
        np.array([[1, 0], [0, 1], [1, 0], [0, 0]], bool),
    )
    scores = presence_scores(found, tagged)
    assert (scores['precision'], scores['recall']) == ([33.3, None], [50.0, 0.0])


@pytest.mark.parametrize('width', [10, 200])
def test_a_held_out_classifier_cannot_learn_noise_by_heart(width):
    features = np.random.default_rng(0).normal(size=(120, width))
    tags = np.c_[np.arange(120) % 2 == 0, np.arange(120) < 50]
    features[:, :5] += 2 * tags[:, 1:]
    scores = held_out_scores(features, tags)
    assert [is_chance(scores[:, n], tags[:, n]) for n in (0, 1)] == [True, False]


@pytest.mark.slow
def test_the_report_on_named_runs_leads_with_them(finished, tmp_path):
    succeed('report', finished, '--out', tmp_path / 'a.html')
    page = (tmp_path / 'a.html').read_text()
    assert (
        re.findall('<h2[^>]*>([^<]*)', page)[0] == 'Your runs'
        and '<td>not run</td><td></td>' not in page
    )
    assert (
        page.index('(your run)') < page.index('<h2 id="Claims"') and page.count('were not run') == 1
    )


@pytest.mark.slow
def test_runs_that_differ_in_their_weights_stay_apart(finished, tmp_path):
    for name, digest, gain in ('a', 'aaaa', 0), ('b', 'bbbb', 1), ('c', None, 2), ('d', None, 3):
        found, folder = results(finished), tmp_path / 'runs' / name
        found['provenance']['config']['features'] |= {'weights_hash': digest} if digest else {}
        found['metrics'][-1]['miou'] = 10 + gain
        folder.mkdir(parents=True)
        (folder / 'results.json').write_text(json.dumps(found))
        shutil.copy(finished / 'counts.npz', folder)
    succeed('make-tables', tmp_path / 'runs', '--out', tmp_path, '--no-wandb')
    board = (tmp_path / 'leaderboard_demo_val.md').read_text()
    assert all(f'| {score}.0 |' in board for score in range(10, 14))
    assert '| tiny, b (your run) |' in board and 'bbbb' not in board
