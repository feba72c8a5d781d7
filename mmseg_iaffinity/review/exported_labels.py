"""Writes a stage's labels at full size, in the layout of mmseg's `BaseSegDataset`."""

from pathlib import Path
from pprint import pformat

import torch
from PIL import Image

from ..engine.chain import build_chain
from ..engine.context import Context
from ..engine.forecast import check_stages
from ..engine.stages.labelling import Labels, finished_labels
from ..errors import UserError
from ..formats.annotations.exports import CocoMasks
from ..formats.files import atomic, entries, read_bytes, write_text
from ..formats.images.reader import is_plain_jpeg
from ..formats.masks import PALETTE, write_mask
from .to_correct import export_to_correct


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
            'Give the arguments that train-em was given, and let it finish.'
        )
    return stages[-1]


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
    stage, split = _choose(context, step, kind), context.data.splits['train']
    if stage.features and not stage.features.done:
        context.journal.console.say('The cached features were deleted, so they are made again.')
        check_stages(context, [stage.features])
        with context.folder.opened():
            stage.features.run()
    if to_correct:
        export_to_correct(stage, to_correct, out, coco)
        return
    gathered = CocoMasks(context.classes, polygons)
    with context.journal.console.progress('export', len(split.samples)) as advance:
        for index, labels in finished_labels(stage, range(len(split.samples))):
            sample = split.samples[index]
            name = '/'.join(p for p in Path(sample.id).parts if p not in ('/', '..'))
            image, mask = out / f'img_dir/train/{name}.jpg', out / f'ann_dir/train/{name}.png'
            for path in image, mask:
                path.parent.mkdir(parents=True, exist_ok=True)
            with atomic(image) as file:
                if is_plain_jpeg(sample.image) and not context.data.dataset.pixels.bands:
                    file.write(read_bytes(sample.image))
                else:  # mmseg's reader would see other pixels than ours
                    picture = Image.fromarray(context.data.dataset.read_image(sample))
                    picture.save(file, 'JPEG', quality=95)
            write_mask(mask, labels)
            if coco:
                gathered.add(f'{name}.jpg', labels)
            advance(1)
    if coco:
        gathered.write(coco)
    dataset = dict(
        type='BaseSegDataset',
        data_root=str(out.resolve()),
        data_prefix=dict(img_path='img_dir/train', seg_map_path='ann_dir/train'),
        metainfo=dict(classes=context.classes, palette=PALETTE[: len(context.classes)].tolist()),
    )
    write_text(
        out / 'dataset.py', f'dataset = {pformat(dataset, sort_dicts=False, compact=True)}\n'
    )
    context.journal.console.say(
        f'Wrote {stage.name} for {len(split.samples):,} images. See {out / "dataset.py"}'
    )
