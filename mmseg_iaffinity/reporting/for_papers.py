"""The tables that papers of this field print: classes, stages, and a suite's own variants."""

from collections.abc import Iterator, Sequence

from .runs import RunResults
from .studies import Experiment, caveats, experiments, final_difference, title_of
from .table import Table, difference_cell, file_names, spread_cell

VARIANTS = (
    "Each variant's mIoU is the mean ± the standard deviation over its random seeds. Its "
    'difference from the baseline is over the random seeds that both have. In brackets is the 95% '
    'interval of that difference, from a paired bootstrap over images'
)


def _caveats(group: Sequence[Experiment], runs: Sequence[RunResults]) -> list[str]:
    """Those that the names of a sweep's variants leave out."""
    named: dict[str, list[str]] = {}
    for run in (each.first for each in group if each.first.variant and not each.first.committed):
        for text in caveats(run):
            named.setdefault(text, []).append(title_of(run, runs, True))
    rows = {k: 'every row' if len(v) == len(group) else '; '.join(v) for k, v in named.items()}
    return [f'With {text}: {names}.' for text, names in rows.items()]


def _classes(name: str, group: Sequence[Experiment], runs: Sequence[RunResults]) -> Iterator[Table]:
    first = group[0].first
    for split in 'val', 'train':
        title = f'The IoU of each class: {first.data["name"]}, {split}'
        columns = ['method', 'supervision', *first.classes, 'mIoU']
        table = Table(
            f'classes_{name}_{split}', title, columns, ranked=columns[2:], within='supervision'
        )
        for experiment in group:
            if final := experiment.first.final(split):
                key = final[0].partition('/')[0], split, final[1]
                ious = {seed: r.rows[key]['class_iou'] for seed, r in experiment.runs.items()}
                classes = [
                    {seed: each[n] for seed, each in ious.items() if each[n] is not None}
                    for n in range(len(first.classes))
                ]
                scores: list[dict] = [*classes, experiment.values(*final)]
                cells = [spread_cell(each, spread=False) if each else '-' for each in scores]
                about = title_of(experiment.first, runs, True), experiment.first.supervision
                table.rows.append([*about, *cells])
        table.notes += _caveats(group, runs)
        if table.rows:
            yield table


def _stages(name: str, group: Sequence[Experiment], runs: Sequence[RunResults]) -> Table:
    columns = ['method', 'supervision', 'seeds', 'pseudo-labels', 'val']
    title = f'Seeds, pseudo-labels and val: {group[0].first.data["name"]}'
    table = Table(f'stages_{name}', title, columns, ranked=columns[2:], within='supervision')
    for experiment in group:
        run = experiment.first
        places = (
            ('seeds/train/miou', 0),
            not run.seeds_alone and run.final('train'),
            run.final('val'),
        )
        values = (experiment.values(*place) if place else {} for place in places)
        cells = [spread_cell(each) if each else '-' for each in values]
        table.rows.append([title_of(run, runs, True), run.supervision, *cells])
    table.notes.append('mIoU. The seeds and the last labels are those of train, given its tags.')
    table.notes += _caveats(group, runs)
    return table


def _variants(runs: Sequence[RunResults]) -> Table:
    columns = ['sweep', 'variant', 'split', 'random seeds', 'mIoU', 'difference']
    table = Table('variants', VARIANTS, columns, ranked=['mIoU'], within='sweep')
    sweeps: dict[tuple, dict[str, list[RunResults]]] = {}
    for run in runs:
        if variant := run.variant or (run.committed and run.folder.parent.name):
            sweep = sweeps.setdefault((*run.sweep, run.data['fingerprint']), {})
            sweep.setdefault(str(variant), []).append(run)
    shown: list[Experiment] = []
    for (sweep, *_), variants in sweeps.items():
        names = sorted(variants, key=lambda name: name != 'full')
        (first, base), *others = ((name, Experiment(variants[name])) for name in names)
        sweep += f', {base.first.data["name"]}' * (sum(key[0] == sweep for key in sweeps) > 1)
        splits: dict[str, list[tuple[str, Experiment]]] = {'val': [], 'train': []}
        for name, each in others:  # one that has no model, as PSA, is compared apart
            has_val = each.first.final('val') and base.first.final('val')
            splits['val' if has_val else 'train'].append((name, each))
        for split, group in splits.items():
            label = sweep + ', on train' * (split == 'train' and bool(splits['val']))
            for name, each in [(first, base), *group] if group else ():
                if final := each.first.final(split):
                    found = each is not base and final_difference(each, base, split)
                    change = (
                        difference_cell(found) if found else 'baseline' if each is base else '-'
                    )
                    cells = str(len(each.runs)), spread_cell(each.values(*final)), change
                    table.rows.append([label, each.first.title or name, split, *cells])
                    shown.append(each)
    if len({row[0] for row in table.rows}) == 1:
        table.aside = 'sweep', 'split'
        table.title = f'{shown[0].first.data["name"]}, {table.rows[0][2]}. {VARIANTS}'
    table.notes += _caveats(shown, runs)
    return table


def tables_for_papers(runs: Sequence[RunResults]) -> list[Table]:
    groups: dict[str, list[Experiment]] = {}
    for experiment in experiments(runs, by_steps=True):
        if experiment.first.rows:
            groups.setdefault(experiment.first.data['fingerprint'], []).append(experiment)
    names = file_names({key: group[0].first.data['name'] for key, group in groups.items()})
    tables = [variants] if (variants := _variants(runs)).rows else []
    for key, group in groups.items():
        if not all(each.first.committed and each.first.is_own_data for each in group):
            tables += [_stages(names[key], group, runs), *_classes(names[key], group, runs)]
    return tables
