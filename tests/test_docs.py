"""The docs say what the code and the committed results say."""

import re
import runpy
import shutil

import pytest
from PIL import Image

from mmseg_iaffinity.reporting.collection import collect
from mmseg_iaffinity.reporting.runs import COMMITTED, RunResults
from mmseg_iaffinity.reporting.table import spread_cell
from mmseg_iaffinity.reporting.tables import all_tables, markdown_page
from mmseg_iaffinity.resources import ROOT, WEIGHTS

FIELDS = [
    ('butterflies', 'objects', 'val'),
    ('underwater', 'objects', 'val'),
    ('dubai_aerial', 'cover', 'val'),
    ('lung_histology', 'cover', 'val'),
    ('brain_mri', 'findings', 'val'),
    ('coffee_leaves', 'findings', 'val'),
    ('breast_ultrasound', 'findings', 'val'),
    ('magnetic_tile', 'findings', 'train'),
    ('magnetic_tile', 'findings', 'val'),
]


def run_example(page):
    names = {}
    exec(re.search(r'```python\n(.*?)```', (ROOT / page).read_text(), re.DOTALL)[1], names)
    return names


def test_the_pages_of_results_are_generated_from_the_committed_results():
    found = collect([])
    assert found.runs and not found.incomplete
    texts = runpy.run_path(str(ROOT / 'benchmarks/write_results.py'))['texts']()
    pages = [path for path in texts if path.suffix == '.md']
    assert [path.name for path in pages if path.read_text() != texts[path]] == [], 'make results'
    for run in found.runs:
        run.derived = {}
    assert markdown_page(all_tables(found)) == markdown_page(all_tables(collect([]))), (
        'make results'
    )


@pytest.mark.slow
def test_a_package_without_the_counts_gives_the_same_tables(tmp_path, monkeypatch):
    whole = markdown_page(all_tables(collect([])))
    shipped = tmp_path / 'results'
    shutil.copytree(COMMITTED, shipped, ignore=shutil.ignore_patterns('counts.npz'))
    for module in 'runs', 'collection':
        monkeypatch.setattr(f'mmseg_iaffinity.reporting.{module}.COMMITTED', shipped)
    found = collect([])
    assert not any(run.has_counts for run in found.runs)
    assert markdown_page(all_tables(found)) == whole


def cell(pattern, split, measure):
    """The last score of the committed runs that match, as the docs write it."""
    runs = [RunResults(folder) for folder in COMMITTED.glob(f'{pattern}/seed*')]
    if not runs:
        return '-'
    series, step = runs[0].final(split)
    return spread_cell({r.seed: r.values[series.replace('miou', measure), step] for r in runs})


def test_the_readme_repeats_the_best_score():
    assert f'**{cell("voc_objects/full", "val", "miou")} mIoU**' in (ROOT / 'README.md').read_text()


def test_the_worth_of_a_mask_is_that_of_the_committed_runs():
    table = runpy.run_path(str(ROOT / 'benchmarks/mask_worth.py'))['table']()
    assert '`underwater`' in table and table in (ROOT / 'docs/corrections.md').read_text()


def test_the_card_has_the_score_and_the_classes_of_the_shipped_model():
    run, card = (
        RunResults(COMMITTED / 'voc_objects/full/seed0'),
        (WEIGHTS / 'README.md').read_text(),
    )
    assert f'{run.values["pairwise/val/miou", run.steps]:.1f} mIoU' in card
    assert ', '.join(f'{number} {name}' for number, name in enumerate(run.classes)) in card


def test_the_example_of_the_readme_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.new('RGB', (50, 30)).save('photo.jpg')
    assert run_example('README.md')['mask'].shape == (30, 50)


def test_the_example_of_the_op_runs():
    assert run_example('docs/speed.md')['out'].shape == (2, 21, 40, 50)


def test_the_docs_repeat_the_results_on_other_fields():
    for name, kind, split in FIELDS:
        variants = f'{name}_cams', f'{name}_cams_crf', name
        cells = ' | '.join(cell(f'fields/{each}', split, 'foreground_miou') for each in variants)
        assert (
            f'| `{name}`, {split} | `folder_{kind}` | {cells} |'
            in (ROOT / 'docs/recipes.md').read_text()
        )


def test_links_lead_to_files_and_headings():
    for page in ROOT / 'README.md', *ROOT.glob('docs/*.md'), WEIGHTS / 'README.md':
        for name, anchor in re.findall(r'\]\(([^):#]*)#?([^):]*)\)', page.read_text()):
            target = page.parent / name if name else page
            assert target.is_file(), (page, name)
            titles = re.findall(r'^#+ (.*)', target.read_text(), re.MULTILINE) if anchor else []
            slugs = {re.sub(r'[^\w -]', '', title.lower()).replace(' ', '-') for title in titles}
            assert not anchor or anchor in slugs, (page, anchor)
