"""`em.few_images`: labels that no unary learns from are kept for a few images only."""

import shutil

import pytest
from support import results, scores, succeed

from mmseg_iaffinity.methods.image_subset import choose_subset


def images_of(run):
    return {stage['name']: stage['images'] for stage in results(run)['provenance']['stages']}


def test_rare_tags_are_among_the_few():
    tags = [()] * 40 + [(1,)] * 50 + [(1, 2)] * 3 + [(3,)]
    chosen = choose_subset(tags, 12)
    assert len(set(chosen)) == 12
    assert [tags[index] for index in chosen] == [()] * 4 + [(1,)] * 4 + [(1, 2)] * 3 + [(3,)]


@pytest.fixture(scope='module')
def few(tiny, tmp_path_factory):
    run = tmp_path_factory.mktemp('few') / 'run'
    succeed('train-em', tiny, '--work-dir', run, '--cfg-options', 'em.few_images=9')
    return run


def test_each_unary_still_learns_from_every_image_and_every_mask_is_scored(few, finished):
    counts = images_of(few)
    assert counts['step0-seeds'] == counts['step1-pairwise'] == 40
    assert counts['step1-unary'] == counts['step1-mined'] == counts['step2-pairwise'] == 9
    assert [row['images'] for row in results(few)['metrics']] == [
        row['images'] for row in results(finished)['metrics']
    ]
    assert scores(few, 'train')[1, 'unary'] == scores(finished, 'train')[1, 'unary']


def test_labels_that_were_not_kept_are_exported_all_the_same(few, finished, tiny, tmp_path):
    found = []
    for run, options in (few, ['em.few_images=9']), (finished, ['em.few_images=None']):
        where = '--work-dir', run, '--out', (out := tmp_path / str(len(found)))
        which = '--step', 1, '--stage', 'unary', '--cfg-options', *options
        succeed('export-labels', tiny, *where, *which)
        found.append({path.name: path.read_bytes() for path in out.rglob('train_*.png')})
    assert len(found[0]) == 40 and found[0] == found[1]
    assert len(set(found[0].values())) > 1


def test_a_count_that_takes_in_every_image_changes_nothing(finished, tiny, tmp_path):
    run = shutil.copytree(finished, tmp_path / 'run')
    words = 'train-em', tiny, '--work-dir', run, '--dry-run', '--cfg-options'
    assert 'to do' not in succeed(*words, 'em.few_images=40')
    assert 'to do' in succeed(*words, 'em.few_images=39')
