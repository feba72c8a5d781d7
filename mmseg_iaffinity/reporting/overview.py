"""What was reproduced: a row for each of the paper's nine tables."""

from collections.abc import Sequence

from . import published
from .ablations import PRECISION, TRAIN, sweep_command
from .claims import AFFINITY, BIAS, ENERGY, ITERATING, MINING, NOT_TESTED, ON_TRAIN, Claim
from .leaderboards import MAIN, backbone_of, main_command, main_experiments, scores_of
from .runs import RunResults
from .studies import Study
from .table import Table, spread_cell

PLOT = 'steps.png'
NEVER = 'never run'
CLAIM_OF = {
    3: Claim('Better than PSA', 'train mIoU', ON_TRAIN, ('psa', TRAIN, 5)),
    4: Claim(
        'Surer regions than PSA', 'train precision', ('full', PRECISION, 5), ('psa', PRECISION, 5)
    ),
    5: ITERATING,
    6: MINING,
    7: ENERGY,
    8: AFFINITY,
}


def _main_row(name: str, runs: Sequence[RunResults]) -> list[str]:
    title, score = MAIN[name][0].partition('. ')[2], published.paper()['peers'][name][-1]['val']
    found = [spread_cell(scores_of(each, 'val')) for each in main_experiments(name, runs)]
    full_size = '; '.join(found) or f'{NEVER}: {main_command(name)}'
    return [f'{title} (val mIoU)', f'{score:.1f}', '-', full_size]


def _claim_row(claim: Claim, studies: Sequence[Study]) -> list[str]:
    small, full_size = list[str](), list[str]()
    for study in studies:
        if found := claim.measured(study):
            text = claim.judged(study, found)
            text += f' ({claim.effect(found.mean)})' * (text != NOT_TESTED)
            is_full_size = study.run.data['official'] and study.config_name == 'voc_vgg16'
            (full_size if is_full_size else small).append(f'{study.title}: {text}')
    ours = '; '.join(small).replace('VOC sample: ', '') or '-'
    full = '; '.join(full_size) or f'{NEVER}: {sweep_command("voc_vgg16")}'
    return [f'{claim.name} ({claim.compares.partition(",")[0]})', claim.published(), ours, full]


def _size(study: Study) -> str:
    frozen = 'frozen ' * ('features.model.backbone.type' in study.run.settings)
    data = f'{study.run.sizes["train"]:,} training images and {study.steps} steps'
    return f'{study.title} has a {frozen}{backbone_of(study.run)}, {data}.'


def overview(runs: Sequence[RunResults], studies: Sequence[Study]) -> Table:
    columns = ['table', 'it shows', 'published', 'ours, at a small size', "at the paper's size"]
    sizes = ' '.join(['The paper trains VGG16 on 10,582 images for 5 steps.', *map(_size, studies)])
    table = Table('reproduced', 'What was reproduced', columns, notes=[sizes, BIAS], picture=PLOT)
    for number in range(1, 10):
        claim = CLAIM_OF.get(number)
        cells = _claim_row(claim, studies) if claim else _main_row(f'table{number}', runs)
        table.rows.append([str(number), *cells])
    return table
