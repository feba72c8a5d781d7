"""Writes a stage's labels at full size, in the layout of mmseg's `BaseSegDataset`."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image

from ..datasets.base import Sample
from ..engine.chain import build_chain
from ..engine.config.files import read_config, write_config
from ..engine.context import Context
from ..engine.forecast import check_stages
from ..engine.stages.labelling import Labels, finished_labels
from ..errors import UserError
from ..formats.annotations.exports import CocoMasks
from ..formats.files import atomic, entries, filled_at_once, read_bytes
from ..formats.images.reader import is_plain_jpeg
from ..formats.masks import PALETTE, write_mask
from ..formats.outputs import Outputs
from ..resources import CONFIGS
from .to_correct import COCO_FILE, NOTE, export_to_correct


def _choose(context: Context, step: int | None, kind: str | None) -> Labels:
    stages = [
        stage
        for stage in build_chain(context)
        if isinstance(stage, Labels) and step in (None, stage.step) and kind in (None, stage.kind)
    ]
    if not stages:
        raise UserError('This config has no labels of that --step and --stage.')
    if not stages[-1].done:
        raise UserError(
            f'{context.folder.path} has no {stages[-1].name} with these settings. '
            'Let train-em finish, and give its folder alone: export-labels RUN --out DIR.'
        )
    return stages[-1]


def _write(context: Context, out: Path, role: str, sample: Sample, labels: np.ndarray) -> str:
    """Returns the name of its two files."""
    name = '/'.join(part for part in Path(sample.id).parts if part not in ('/', '..'))
    image, mask = out / f'img_dir/{role}/{name}.jpg', out / f'ann_dir/{role}/{name}.png'
    for path in image, mask:
        path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(image) as file:
        if is_plain_jpeg(sample.image) and not context.data.dataset.pixels.bands:
            file.write(read_bytes(sample.image))
        else:  # mmseg's reader would see other pixels than ours
            Image.fromarray(context.data.dataset.read_image(sample)).save(file, 'JPEG', quality=95)
    write_mask(mask, labels)
    return name


def _dataset(context: Context, out: Path, role: str) -> dict[str, Any]:
    return dict(
        type='BaseSegDataset',
        data_root=str(out.resolve()),
        data_prefix=dict(img_path=f'img_dir/{role}', seg_map_path=f'ann_dir/{role}'),
        metainfo=dict(classes=context.classes, palette=PALETTE[: len(context.classes)].tolist()),
    )


def _second_stage(context: Context, out: Path, has_val: bool) -> dict[str, Any]:
    found = read_config(CONFIGS / '_base_/second_stage.py').to_dict()
    config = {key: value for key, value in found.items() if not key.startswith('_')}
    config['model']['decode_head']['num_classes'] = len(context.classes)
    config['train_dataloader']['dataset'] |= _dataset(context, out, 'train')
    dataset = dict(_dataset(context, out, 'val'), pipeline=config['test_pipeline'])
    for loop in ('val', 'test') if has_val else ():
        sampler = dict(type='DefaultSampler', shuffle=False)
        config[f'{loop}_dataloader'] = dict(batch_size=1, sampler=sampler, dataset=dataset)
        config[f'{loop}_evaluator'] = dict(type='IoUMetric', iou_metrics=['mIoU'])
        config[f'{loop}_cfg'] = dict(type=f'{loop.capitalize()}Loop')
    return config


@torch.no_grad()
def export_labels(
    context: Context,
    out: Path,
    step: int | None,
    kind: str | None,
    coco: Path | None = None,
    *,
    polygons: bool = False,
    to_correct: int | None = None,
) -> None:
    if out.exists() and (out.is_file() or entries(out)):
        raise UserError(f'{out} is not empty. Give a new folder as --out.')
    (outputs := Outputs('export-labels')).check([coco])
    stage = _choose(context, step, kind)
    if stage.features and not stage.features.done:
        context.journal.console.say('The cached features were deleted, so they are made again.')
        check_stages(context, [stage.features])
        with context.folder.opened():
            stage.features.run()
    with filled_at_once(out) as draft:
        if to_correct:
            gathered = export_to_correct(stage, to_correct, draft)
            message = f'Wrote {len(gathered.images)} images to correct to {out}.\n{NOTE}'
        else:
            gathered = CocoMasks(context.classes, polygons)
            message = _export_all(stage, draft, out, gathered if coco else None)
    if coco and not (to_correct and coco.resolve() == (out / COCO_FILE).resolve()):
        outputs.write(coco, gathered.text())
    context.journal.console.say(message)


def _export_all(stage: Labels, draft: Path, out: Path, gathered: CocoMasks | None) -> str:
    """Into `draft`, which will be `out`. Returns what to say."""
    context, split = stage.context, stage.context.data.splits['train']
    val = context.data.splits.get('val')
    scored = val.masked if val else []
    with context.journal.console.progress('export', len(split.samples) + len(scored)) as advance:
        for index, labels in finished_labels(stage, range(len(split.samples))):
            name = _write(context, draft, 'train', split.samples[index], labels)
            if gathered:
                gathered.add(f'{name}.jpg', labels)
            advance(1)
        for index in scored:
            assert val
            truth = val.without_gaps(index, context.data.dataset.read_mask(val.samples[index]))
            _write(context, draft, 'val', val.samples[index], truth)
            advance(1)
    write_config(draft / 'dataset.py', {'dataset': _dataset(context, out, 'train')})
    write_config(draft / 'config.py', _second_stage(context, out, bool(scored)))
    return (
        f'Wrote {stage.name} for {len(split.samples):,} images. See {out / "dataset.py"}, or give '
        f"{out / 'config.py'} to mmseg's tools/train.py."
    )
