"""A config's networks: completed to fit their backbones, built, and given their weights."""

import copy
import dataclasses
import functools
from typing import Any

import torch
from mmengine.dist import is_distributed
from mmengine.model import revert_sync_batchnorm
from mmengine.registry import init_default_scope
from mmseg.registry import MODELS, TRANSFORMS

from ..errors import UserError, suggestion
from ..formats.files import digest, read_bytes
from ..formats.weights import fetch_pretrained, locate_pretrained
from ..models import Network
from ..models.common.levels import Levels, describe_levels
from ..models.networks.base import fit_part, use_channels_last
from .config import Settings, Training, parse_section, setting
from .records import Record

NETWORKS = 'features', 'classifier', 'unary', 'confidence', 'pairwise', 'psa'
OWN_WEIGHTS = 'auto'  # those that the backbone names for itself


def _backbone_class(model: dict[str, Any]) -> Any:
    kind = (model.get('backbone') or {}).get('type')
    return MODELS.get(kind) if kind else None


def _pretraining(model: dict[str, Any]) -> dict[str, Any]:
    """The `weights`, `mean` and `std` of a model's backbone, as far as it says."""
    if describe := getattr(_backbone_class(model), 'pretraining', None):
        return describe(model['backbone'])
    backbone = model.get('backbone') or {}
    if backbone.get('type') == 'ResNetV1c' and backbone.get('depth') in (18, 50, 101):
        return {'weights': f'open-mmlab://resnet{backbone["depth"]}_v1c'}
    return {}


@functools.lru_cache(8)
def _content_hash(path: Any, *signs_of_change: int) -> str:
    return digest(read_bytes(path))


class Networks:
    def __init__(self, settings: Settings, num_classes: int, device: torch.device) -> None:
        init_default_scope('mmseg')
        self.settings, self.num_classes, self.device = settings, num_classes, device
        self.written = {name: getattr(settings, name) for name in NETWORKS}
        self._fitted: dict[str, Any] = {}

    def add(self, name: str, values: dict[str, Any]) -> None:
        """Take on a method's own network."""
        section = parse_section(Training, copy.deepcopy(values), f'{name}.')
        if name in NETWORKS or self.written.setdefault(name, section) != section:
            raise UserError(f'There is another network called {name}. Give yours another name.')

    def section(self, name: str) -> Any:
        """A network's settings, with the levels, channels and normalisation filled in."""
        if not self.written.get(name):
            raise UserError(f'The config lacks the network {name}.')
        if name not in self._fitted:
            section = copy.deepcopy(self.written[name])
            backbone = section.model.get('backbone') or {}
            if backbone.get('init_cfg') or backbone.get('pretrained'):
                # mmengine would load those without restriction, and go on if they did not fit.
                raise UserError(f"Name the {name} backbone's weights in {name}.weights.")
            with setting(f'{name}.model'):
                section.model = self._fit(name, section.model)
            if name == 'classifier' and self.settings.features and section.model.get('backbone'):
                section.weights = section.weights or self.settings.features.weights
            self._fitted[name] = section
        return self._fitted[name]

    def _fit(self, name: str, model: dict[str, Any]) -> dict[str, Any]:
        if not model.keys() & {'mean', 'std'}:
            model |= {k: v for k, v in _pretraining(model).items() if k != 'weights'}
        if name == 'features':
            # The classifier trains on a cached average, which some backbones make themselves.
            if own := getattr(_backbone_class(model), 'when_cached', None):
                model['backbone'] = own | model['backbone']
            elif 'in_channels' not in self.settings.classifier.model:
                model.setdefault('pooled', True)
            return model
        if self.cached_levels and (name == 'classifier' or not model.get('backbone')):
            return fit_part(model, self.cached_levels)
        if self.cached_levels:
            return model  # its own backbone reads the cache, in a way that only it knows
        if not model.get('backbone'):
            raise ValueError('a network needs a backbone unless `features` are cached')
        parts = [MODELS.build(model[key]) for key in ('backbone', 'neck') if model.get(key)]
        return fit_part(model, Levels(describe_levels(*parts)))

    @functools.cached_property
    def cached_levels(self) -> Levels | None:
        if not self.settings.features:
            return None
        config = self.model_config('features')
        with setting('features.model'):
            return MODELS.build(config).describe(config)

    def model_config(self, name: str) -> dict[str, Any]:
        model = copy.deepcopy(self.section(name).model)
        return model if name == 'features' else {**model, 'num_classes': self.num_classes}

    def weights_source(self, name: str) -> str | None:
        """Where a network's ImageNet weights are, or None if it starts from random ones."""
        section, known = self.section(name), self.settings.pretrained
        given = section.weights
        if given == 'random' or not section.model.get('backbone'):
            return None
        if given not in (*known, OWN_WEIGHTS) and not set('./') & set(given or ''):
            raise UserError(
                f"{name}.weights must be a key of `pretrained`, a file, a URL or 'random', not "
                f'{given!r}. {suggestion(str(given), known)}'
            )
        source = known.get(given, given)
        if not isinstance(source, str):
            raise UserError(f"pretrained.{given} must be a name, a file or 'random'.")
        if source == OWN_WEIGHTS:
            owner = 'features' if self.settings.features else name
            source = _pretraining(self.section(owner).model).get('weights')
            if source is None:
                raise UserError(
                    f'The backbone of {owner} names no weights of its own. Give a file with '
                    f'{owner}.weights=FILE, or {owner}.weights=random to train without them.'
                )
        return None if source == 'random' else source

    def weights_record(self, name: str) -> str | None:
        """A file of weights counts by its content, not its place."""
        source = self.weights_source(name)
        if not source or '://' in source:
            return source
        path = locate_pretrained(source)
        signs = (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else ()
        return _content_hash(path, *signs)

    def settings_of(self, name: str) -> dict[str, Any]:
        """What decides a network's output."""
        section, source = dataclasses.asdict(self.section(name)), self.weights_record(name)
        for key in 'warm_start', 'start_from_unary':  # these show in a stage's inputs
            section.pop(key, None)
        if not section.get('balance'):  # older stages were recorded without it
            section.pop('balance', None)
        section |= {'model': Record(self.model_config(name), MODELS), 'weights': source}
        if 'pipeline' in section:
            section['pipeline'] = [Record(step, TRANSFORMS) for step in section['pipeline']]
        return {name: section}

    def build(self, name: str, pretrained: bool = False) -> Network:
        """A network of the config; with `pretrained`, initialised and ready to train."""
        config = self.model_config(name)
        with setting(f'{name}.model'):
            network = MODELS.build(config)
        synced = any('SyncBatchNorm' in type(part).__name__ for part in network.modules())
        if synced and not (is_distributed() and self.device.type == 'cuda'):
            network = revert_sync_batchnorm(network)  # it exists only among GPUs
        if pretrained:
            network.init_weights()
        if pretrained and (source := self.weights_source(name)):
            given = self.section(name).weights
            key = f'pretrained.{given}' if given in self.settings.pretrained else f'{name}.weights'
            try:
                network.load_pretrained(fetch_pretrained(source))
            except ValueError as error:
                reason = (
                    error if isinstance(error, UserError) else f'{source} does not fit: {error}.'
                )
                raise UserError(
                    f'No ImageNet weights for the {name} network. {reason} Give a file with '
                    f'--cfg-options {key}=FILE, or {key}=random to train without them.'
                ) from None
        use_channels_last(network)
        return network
