"""What a dry run says, and fetching the weights beforehand."""

import re
import subprocess

import pytest
from support import PAPER_ON_LITE, PROGRAM, refuse, succeed


def rows(printed):
    return {line.split()[0]: line.split()[1:] for line in printed.splitlines() if line.strip()}


@pytest.mark.slow
def test_a_dry_run_gives_the_weights_the_images_the_disk_and_the_time(small, tmp_path):
    words = '--work-dir', tmp_path / 'run', '--dry-run', *small, 'em.steps=2'
    command = [*PROGRAM, 'train-em', 'voc_vgg16', *map(str, words), '--schedule-scale', '0.01']
    succeed('fetch-weights', 'voc_vgg16')
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert 'OneDL' not in done.stdout + done.stderr and not (tmp_path / 'run').exists()
    assert re.search(r'timm/vgg16.tv_in1k@\w{40}, 553 MB in the cache', done.stdout)
    assert rows(done.stdout)['unary'] == ['2', '200', '2', '400', '3', '133.3', '41', 'x', '41']
    assert rows(done.stdout)['confidence'][-1] == 'whole' and 'will take roughly' in done.stdout
    # Seven networks of 60 to 90 MB with their checkpoints, and the model.
    assert 750 < int(re.search(r'write about (\d+) MB', done.stdout)[1]) < 1000


def test_a_sweeps_dry_run_has_a_row_for_each_run_and_counts_shared_stages_once(small, tmp_path):
    words = 'paper', '--config', PAPER_ON_LITE, '--work-dir', tmp_path / 'out', '--dry-run'
    printed = succeed('sweep', *words, *small[:-2])
    table = rows(printed)
    runs = {name: row for name, row in table.items() if '/seed' in name}
    assert len(runs) == 21 and len(printed.splitlines()) < 30 and not (tmp_path / 'out').exists()
    assert runs['full/seed0'][2] == '16' and runs['seven_steps/seed0'][2] == '6'
    assert int(table['total'][2]) == sum(int(row[2]) for row in runs.values())


def test_fetch_weights_names_each_source_once_and_says_what_is_missing():
    printed = succeed('fetch-weights', 'demo', 'voc_resnet18')
    assert len(re.findall(r'hf://timm/resnet18.a1_in1k@\w+: 47 MB', printed)) == 1
    assert 'gone.pth' in refuse(
        'fetch-weights', 'demo', '--cfg-options', 'features.weights=gone.pth'
    )
