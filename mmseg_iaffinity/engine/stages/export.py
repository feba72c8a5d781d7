"""The stage that joins the last step's networks into one mmseg model."""

import math
import statistics
from pathlib import Path
from typing import Any

import numpy as np
import torch
from mmengine.dist import is_main_process
from torch import Tensor, nn

from ...datasets.sampling import evenly
from ...errors import UserError
from ...formats.files import link_or_copy
from ...formats.hub import pinned
from ...formats.images.georeferencing import ground_resolution
from ...formats.masks import PALETTE
from ...formats.stored.results import SOURCE, VERSION
from ...formats.stored.weights import load_checkpoint, save_checkpoint
from ...models.segmentor import MODEL_VERSION
from ...models.unfamiliar_images import KEPT, Familiar
from ...runtime.plugins import OUR_MODULES
from ..config.files import write_config
from ..stage import BaseStage
from .labelling import Segmentation
from .preparation import at_test_settings, untagged_settings

TTA = dict(scales=[0.75, 1, 1.25], flip=True)  # for mmseg's tools/test.py --tta


def _weights_of(network: nn.Module, name: str) -> dict[str, Tensor]:
    return {f'{name}.{key}': value.cpu() for key, value in network.state_dict().items()}


def _holds(path: Path, heads: dict[str, Any]) -> bool:
    """Whether the model at `path` has these very `heads`."""
    try:
        model = load_checkpoint(path)
    except UserError:
        return False
    theirs, ours = model['state_dict'], heads['state_dict'].items()
    return model['meta'] == heads['meta'] and all(
        k in theirs and v.equal(theirs[k]) for k, v in ours
    )


class Export(BaseStage):
    """Writes `model.pth`, which holds its own config too.

    With a frozen encoder it writes `heads.pth` instead. The encoder is most of a model and is the
    same for every chain, so only the copy at the top of the run folder has it.
    """

    def __init__(self, final: Segmentation, tool: str | None) -> None:
        context, self.final, self.features = final.context, final, final.features
        self.networks = dict(
            unary=final.unary, pairwise=final.pairwise, classifier=final.classifier
        )
        settings = {'classes': context.classes, 'imports': context.settings.custom_imports}
        settings |= untagged_settings(context)
        self.pixels = context.data.dataset.pixels.stated()
        settings |= {'pixels': self.pixels} if self.pixels else {}
        settings |= at_test_settings(context) | {'refiner': final.refiner_record}
        super().__init__(context, 'model', settings, self.networks, final.step, tool)

    def size(self) -> int:
        names = [stage.network for stage in self.networks.values() if stage]
        names += names + ['features'] if self.context.settings.features else []
        return sum(map(self.context.networks.size, names))

    def _familiar(self) -> Familiar | None:
        levels = self.context.networks.cached_levels
        count = len(self.context.data.splits['train'].samples)
        if not (levels and self.features and self.features.done and count > 1):
            return None
        read = [index for index in levels.maps if index not in self.context.unread_levels]
        level = len(levels.levels) - 1 if levels.pooled else read[-1]
        # The deepest level knows land at any scale, and so would take a mosaic for one tile.
        if not self.context.data.dataset.has_background and len(read) > 1:
            level = read[-2]
        maps = (self.features.store.read(index, level) for index in evenly(range(count), KEPT))
        looks = np.stack([each.mean((0, 1), np.float32) for each in maps])
        (familiar := Familiar(level, *looks.shape)).fit(torch.from_numpy(looks))
        return familiar

    def make(self) -> dict[str, Any]:
        if not is_main_process():
            return {}
        context = self.context
        model = dict(type='IAffinitySegmentor', version=MODEL_VERSION, view=context.view.stated())
        model |= {'pixels': self.pixels} if self.pixels else {}
        model |= at_test_settings(context)
        if record := self.final.refiner_record:
            model['refiner'] = {k: v for k, v in record.items() if k not in (SOURCE, VERSION)}
        weights: dict[str, Any] = {}
        for name, stage in self.networks.items():
            if stage:
                model[name] = context.networks.model_config(stage.network)
                weights |= _weights_of(stage.load(), name)
        if familiar := self._familiar():
            model['familiar'] = dict(
                zip(('level', 'images', 'channels'), (familiar.level, *familiar.looks.shape))
            )
            weights |= _weights_of(familiar, 'familiar')
        classes = list(context.classes)
        meta: dict[str, Any] = {
            'model': model,
            'custom_imports': context.settings.custom_imports,
            'dataset_meta': {'classes': classes, 'palette': PALETTE[: len(classes)].tolist()},
        }
        areas = map(math.prod, context.data.splits['train'].sizes)
        meta['training_side'] = round(math.sqrt(statistics.median(areas)))
        samples = context.data.splits['train'].samples
        grounds = [ground_resolution(samples[i].image) for i in evenly(range(len(samples)), 16)]
        if all(grounds):
            meta['training_ground'] = statistics.median(filter(None, grounds))
        if context.settings.features:
            model['encoder'] = context.networks.model_config('features')
            meta['encoder_weights'] = pinned(context.networks.weights_source('features'))
        file = 'heads.pth' if context.settings.features else 'model.pth'
        save_checkpoint(self.draft / file, meta, state_dict=weights)
        return {}

    def publish(self, target: Path, last: Path) -> dict[str, Any]:
        """Write the whole model to `target`, and return its config. `last` may be that model."""
        if (whole := self.folder / 'model.pth').exists():
            link_or_copy(whole, target)
            return load_checkpoint(whole)['meta']['model']
        heads = load_checkpoint(self.folder / 'heads.pth')
        if _holds(last, heads):
            link_or_copy(last, target)
        else:
            weights = heads['state_dict'] | _weights_of(self.context.networks.encoder(), 'encoder')
            save_checkpoint(target, heads['meta'], state_dict=weights)
        return heads['meta']['model']


def write_mmseg_config(export: Export, model: dict[str, Any], path: Path) -> None:
    """The config for `init_model` and, if there is a held-out split, for `tools/test.py`."""
    settings, dataset = export.context.settings, export.context.data.dataset
    # For an array, mmseg changes the type of the first step, so that one can have no arguments.
    pipeline = [dict(type='PassOn'), dict(type='LoadPhoto', **export.pixels)]
    pipeline.append(dict(type='PackSegInputs'))
    theirs = settings.custom_imports.get('imports') or []  # a config's list replaces its base's
    imports = [*OUR_MODULES, *([theirs] if isinstance(theirs, str) else theirs)]
    config: dict[str, Any] = dict(
        custom_imports={**settings.custom_imports, 'imports': list(dict.fromkeys(imports))},
        default_scope='mmseg',
        model=model,
        test_pipeline=pipeline,
        tta_pipeline=pipeline,
        tta_model=dict(type='IAffinityTTA', **{**TTA, **export.context.at_test.stated()}),
    )
    config['data_root'] = str(dataset.root.resolve())  # `export-labels RUN` reads it
    if dataset.val:
        source = {**settings.dataset, 'data_root': config['data_root']}
        scored = dict(type='ScoringDataset', source=source, split=dataset.val, pipeline=pipeline)
        sampler = dict(type='DefaultSampler', shuffle=False)
        config |= dict(
            test_dataloader=dict(batch_size=1, sampler=sampler, dataset=scored),
            test_evaluator=dict(type='IoUMetric', iou_metrics=['mIoU']),
            test_cfg=dict(type='TestLoop'),
            default_hooks=dict(visualization=dict(type='SegVisualizationHook')),
            visualizer=dict(type='SegLocalVisualizer', vis_backends=[dict(type='LocalVisBackend')]),
        )
    write_config(path, config)
