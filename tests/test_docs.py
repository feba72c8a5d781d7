"""The docs say what the code and the committed results say."""

import re

import pytest
from PIL import Image

from mmseg_iaffinity.reporting.runs import COMMITTED, RunResults, collect
from mmseg_iaffinity.reporting.table import spread_cell
from mmseg_iaffinity.reporting.tables import all_tables, markdown_page
from mmseg_iaffinity.resources import ROOT, WEIGHTS


def run_example(page):
    names = {}
    exec(re.search(r'```python\n(.*?)```', (ROOT / page).read_text(), re.DOTALL)[1], names)
    return names


def test_the_results_page_is_generated_from_the_committed_results():
    found = collect([])
    assert found.runs and not found.incomplete
    assert (ROOT / 'docs/results.md').read_text() == markdown_page(all_tables(found)), (
        'make results'
    )


def test_the_plus_recipe_is_on_the_leaderboard_and_not_among_the_claims():
    tables = {table.name: table.markdown() for table in all_tables(collect([]))}
    assert [name for name, text in tables.items() if 'voc_lite_plus' in text] == [
        'leaderboard_voc_sample_val',
        'leaderboard_voc_sample_train',
    ]


def test_the_readme_repeats_the_committed_run():
    values, readme = (
        RunResults(COMMITTED / 'voc_lite/full/seed0').values,
        (ROOT / 'README.md').read_text(),
    )
    for step, stage in (1, 'unary'), (1, 'pairwise'), (5, 'unary'), (5, 'pairwise'):
        train, val = (values[f'{stage}/{split}/miou', step] for split in ('train', 'val'))
        assert f'| step {step}, {stage} | {train:.1f} | {val:.1f} |' in readme
    for config, step in ('voc_lite', 5), ('voc_lite_plus', 3), ('voc_objects', 3):
        runs = [RunResults(folder) for folder in COMMITTED.glob(f'{config}/full/seed*')]
        cell = spread_cell([run.values['pairwise/val/miou', step] for run in runs])
        assert re.search(rf'\| `{config}.py` \|.*\| {cell} \|', readme)


def test_the_papers_recipe_learns_in_the_committed_run_and_the_docs_repeat_it():
    run, page = (
        RunResults(COMMITTED / 'voc_small/full/seed0'),
        (ROOT / 'docs/method.md').read_text(),
    )
    for (stage, split, step), row in run.rows.items():
        val = run.values.get((f'{stage}/val/miou', step))
        cells = f'{row["miou"]:.1f} | {row["precision"]:.1f} | {f"{val:.1f}" if val else "-"}'
        assert split == 'val' or f'| {step} | {stage} | {cells} |' in page
    final = run.values['pairwise/val/miou', run.steps]
    assert final >= 40 and f'| {final:.1f} |' in (ROOT / 'README.md').read_text()


def test_the_card_has_the_score_and_the_classes_of_the_shipped_model():
    run, card = (
        RunResults(COMMITTED / 'voc_lite_plus/full/seed0'),
        (WEIGHTS / 'README.md').read_text(),
    )
    assert f'{run.values["pairwise/val/miou", run.steps]:.1f} mIoU' in card
    assert ', '.join(f'{number} {name}' for number, name in enumerate(run.classes)) in card


def test_the_example_of_the_readme_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.new('RGB', (50, 30)).save('photo.jpg')
    assert run_example('README.md')['mask'].shape == (30, 50)


def test_the_example_of_the_op_runs():
    assert run_example('docs/op.md')['out'].shape == (2, 21, 40, 50)


def field_rows():
    """The table of the five sets, as the committed results give it."""
    rows = []
    for name, kind, split in [
        ('butterflies', 'objects', 'val'),
        ('dubai_aerial', 'cover', 'val'),
        ('lung_histology', 'cover', 'val'),
        ('brain_mri', 'findings', 'val'),
        ('magnetic_tile', 'findings', 'train'),
        ('magnetic_tile', 'findings', 'val'),
    ]:
        cells = []
        for variant in f'{name}_cams', f'{name}_cams_crf', name:
            runs = [RunResults(folder) for folder in COMMITTED.glob(f'fields/{variant}/seed*')]
            series, step = runs[0].final(split)
            cells.append(
                spread_cell(
                    [r.values[series.replace('miou', 'foreground_miou'), step] for r in runs]
                )
            )
        rows.append(f'| `{name}`, {split} | `folder_{kind}` | {" | ".join(cells)} |')
    return '\n'.join(rows)


@pytest.mark.parametrize('page', ['README.md', 'docs/kinds.md'])
def test_the_docs_repeat_the_results_on_other_fields(page):
    assert field_rows() in (ROOT / page).read_text()
