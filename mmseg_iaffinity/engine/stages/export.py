"""The stage that joins the last step's networks into one mmseg model."""

import math
import statistics
from pathlib import Path
from pprint import pformat
from typing import Any

from mmengine.dist import is_main_process

from ...formats.files import write_text
from ...formats.hub import pinned
from ...formats.masks import PALETTE
from ...formats.stored.weights import load_checkpoint, save_checkpoint
from ...runtime.plugins import OUR_MODULES
from ..stage import BaseStage
from .labelling import Segmentation
from .preparation import build_encoder, untagged_settings


class Export(BaseStage):
    """Writes `model.pth`, which holds its own config too."""

    def __init__(self, final: Segmentation, tool: str | None) -> None:
        context = final.context
        self.networks = dict(
            unary=final.unary, pairwise=final.pairwise, classifier=final.classifier
        )
        settings = {'classes': context.classes, 'imports': context.settings.custom_imports}
        settings |= untagged_settings(context)
        self.pixels = context.data.dataset.pixels.stated()
        settings |= {'pixels': self.pixels} if self.pixels else {}
        super().__init__(context, 'model', settings, self.networks, final.step, tool)

    def make(self) -> dict[str, Any]:
        if not is_main_process():
            return {}
        context = self.context
        parts = {name: (stage.load(), name) for name, stage in self.networks.items() if stage}
        if context.settings.features:
            parts['encoder'] = build_encoder(context), 'features'
        model = {'type': 'IAffinitySegmentor', 'view': context.view.stated()}
        model |= {'pixels': self.pixels} if self.pixels else {}
        weights: dict[str, Any] = {}
        for name, (network, section) in parts.items():
            model[name] = context.networks.model_config(section)
            weights |= {f'{name}.{k}': v.cpu() for k, v in network.state_dict().items()}
        classes = list(context.classes)
        meta: dict[str, Any] = {
            'model': model,
            'custom_imports': context.settings.custom_imports,
            'dataset_meta': {'classes': classes, 'palette': PALETTE[: len(classes)].tolist()},
        }
        areas = map(math.prod, context.data.splits['train'].sizes)
        meta['training_side'] = round(math.sqrt(statistics.median(areas)))
        if context.settings.features:
            meta['encoder_weights'] = pinned(context.networks.weights_source('features'))
        save_checkpoint(self.draft / 'model.pth', meta, state_dict=weights)
        return {}


def write_mmseg_config(export: Export, path: Path) -> None:
    """The config for `init_model` and, if there is a held-out split, for `tools/test.py`."""
    settings, dataset = export.context.settings, export.context.data.dataset
    pipeline = [dict(type='LoadPhoto', **export.pixels), dict(type='PackSegInputs')]
    theirs = settings.custom_imports.get('imports') or []  # a config's list replaces its base's
    imports = [*OUR_MODULES, *([theirs] if isinstance(theirs, str) else theirs)]
    config: dict[str, Any] = dict(
        custom_imports={**settings.custom_imports, 'imports': list(dict.fromkeys(imports))},
        default_scope='mmseg',
        model=load_checkpoint(export.folder / 'model.pth')['meta']['model'],
        test_pipeline=pipeline,
    )
    if dataset.val:
        source = {**settings.dataset, 'data_root': str(dataset.root.resolve())}
        scored = dict(type='ScoringDataset', source=source, split=dataset.val, pipeline=pipeline)
        sampler = dict(type='DefaultSampler', shuffle=False)
        config |= dict(
            test_dataloader=dict(batch_size=1, sampler=sampler, dataset=scored),
            test_evaluator=dict(type='IoUMetric', iou_metrics=['mIoU']),
            test_cfg=dict(type='TestLoop'),
            default_hooks=dict(visualization=dict(type='SegVisualizationHook')),
            visualizer=dict(type='SegLocalVisualizer', vis_backends=[dict(type='LocalVisBackend')]),
        )
    # repr keeps every name and path a string, whatever it holds.
    write_text(
        path,
        ''.join(f'{key} = {pformat(value, sort_dicts=False)}\n' for key, value in config.items()),
    )
