"""A config's networks: completed to fit their backbones, built, and given their weights."""

import contextlib
import copy
import dataclasses
import functools
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from mmengine.dist import is_distributed
from mmengine.model import revert_sync_batchnorm
from mmengine.registry import init_default_scope
from mmseg.registry import MODELS, TRANSFORMS

from ..errors import UserError, suggestion, warn_once
from ..formats.files import digest
from ..formats.hub import origin
from ..formats.stored.weights import content_hash, fetch_pretrained, stated_normalisation
from ..models import FeatureEncoder, Network
from ..models.backbones.own_weights import pretraining_of, takes_bgr
from ..models.backbones.pretrained import IMAGENET_MEAN, IMAGENET_STD
from ..models.common.levels import Levels, describe_levels
from ..models.common.view import View
from ..models.networks.base import fit_part, use_channels_last
from .config.settings import Settings, Training, parse_section, setting
from .records import record_of
from .training.randomness import derive_seed, seed_torch

T = TypeVar('T')
ENCODERS = 'features', 'second_features'
NETWORKS = *ENCODERS, 'classifier', 'unary', 'confidence', 'pairwise', 'psa'
OWN_WEIGHTS = 'auto'  # those that the backbone names for itself


def _backbone_class(model: dict[str, Any]) -> Any:
    kind = (model.get('backbone') or {}).get('type')
    return MODELS.get(kind) if kind else None


def _pretraining(model: dict[str, Any]) -> dict[str, Any]:
    """The `weights`, `mean` and `std` of a model's backbone, as far as it says."""
    return pretraining_of(_backbone_class(model), model.get('backbone') or {})


class Networks:
    """
    Args:
        measured: What was found by building networks, which the runs of a sweep may share.
    """

    aligned = True  # but for a stored run that was made without geometry, and is opened again

    def __init__(
        self,
        settings: Settings,
        num_classes: int,
        device: torch.device,
        measured: dict[str, Any] | None = None,
    ) -> None:
        init_default_scope('mmseg')
        self.settings, self.num_classes, self.device = settings, num_classes, device
        self.view = View(**settings.view)
        self.written = {name: getattr(settings, name) for name in NETWORKS}
        self._fitted: dict[str, Any] = {}
        self._measured = {} if measured is None else measured
        self._hashes: dict[str, str] = {}
        self._encoders: dict[str, Any] = {}
        self._building = threading.Lock()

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
                section.model |= self._normalisation(name, section)
                section.model = self._fit(name, section.model)
            if name == 'classifier' and self.settings.features and section.model.get('backbone'):
                section.weights = section.weights or self.settings.features.weights
            self._fitted[name] = section
        return self._fitted[name]

    def _sees_images(self, name: str) -> bool:
        return name in ENCODERS or not self.settings.features

    def _normalisation(self, name: str, section: Any) -> dict[str, Any]:
        """The `mean` and `std` that the weights state, or else those of the backbone's own."""
        model, stated = section.model, None
        given = {key: list(model[key]) for key in ('mean', 'std') if key in model}
        if source := self._sees_images(name) and self._source(name, section):
            with self._weights_of(name, section.weights, source):
                stated = stated_normalisation(source)
                if takes_bgr(source) and not given:
                    raise UserError(f"{source} takes Caffe's BGR pixels, and ours are RGB.")
        if stated and not given:
            is_usual = stated == dict(mean=list(IMAGENET_MEAN), std=list(IMAGENET_STD))
            return {} if is_usual and 'mean' not in _pretraining(model) else stated
        if stated and any(not np.allclose(given[key], stated[key], atol=1) for key in given):
            warn_once(f'{name}.model sets {given}, and is obeyed, but {source} expects {stated}.')
        own = {key: value for key, value in _pretraining(model).items() if key != 'weights'}
        return (stated or {}) | given if given else own

    def _fit(self, name: str, model: dict[str, Any]) -> dict[str, Any]:
        if name == 'second_features':
            return model
        if name == 'features':
            # The classifier trains on a cached average, which some backbones make themselves.
            if own := getattr(_backbone_class(model), 'when_cached', {}):
                model['backbone'] = own | model['backbone']
            if 'pooled_top' not in own and 'in_channels' not in self.settings.classifier.model:
                model.setdefault('pooled', True)
            return model
        if self.cached_levels and (name == 'classifier' or not model.get('backbone')):
            return fit_part(model, self.cached_levels)
        if self.cached_levels:
            return model  # its own backbone reads the cache, in a way that only it knows
        if not model.get('backbone'):
            raise ValueError('a network needs a backbone unless `features` are cached')
        parts = [model[key] for key in ('backbone', 'neck') if model.get(key)]
        levels = self.once(['levels', parts], lambda: describe_levels(*map(MODELS.build, parts)))
        return fit_part(model, Levels(levels))

    def once(self, question: list[Any], measure: Callable[[], T]) -> T:
        if (key := digest(question)) not in self._measured:
            self._measured[key] = measure()
        return self._measured[key]

    def size(self, name: str) -> int:
        """The bytes of a network's weights."""
        return self.once(
            ['size', self.model_config(name)],
            lambda: sum(tensor.nbytes for tensor in self.build(name).state_dict().values()),
        )

    @functools.cached_property
    def cached_levels(self) -> Levels | None:
        if not self.settings.features:
            return None
        config = self.model_config('features')
        with setting('features.model'):
            return self.once(['cache', config], lambda: MODELS.build(config).describe(config))

    def model_config(self, name: str) -> dict[str, Any]:
        model = copy.deepcopy(self.section(name).model)
        return model if name in ENCODERS else {**model, 'num_classes': self.num_classes}

    def weights_source(self, name: str) -> str | None:
        """Where a network's pretrained weights are, or None if it starts from random ones."""
        return self._source(name, self.section(name))

    def fetch(self) -> dict[str, int]:
        """Download the weights of every network that has some. Returns the bytes of each source."""
        sizes: dict[str, int] = {}
        for name, section in self.written.items():
            source = section and self._sees_images(name) and self._source(name, section)
            if source and source not in sizes:
                with self._weights_of(name, section.weights, source):
                    sizes[source] = sum(t.nbytes for t in fetch_pretrained(source).values())
        return sizes

    def remote_weights(self) -> dict[str, tuple[str, bool]]:
        """The `origin` of each source of weights that has one. It downloads nothing."""
        found = {}
        for name, section in self.written.items():
            with contextlib.suppress(UserError, ValueError):  # said later, if the network is used
                source = section and self._sees_images(name) and self._source(name, section)
                if source and (place := origin(source)):
                    found[source] = place
        return found

    def _source(self, name: str, section: Any) -> str | None:
        known, given = self.settings.pretrained, section.weights
        if given == 'random' or not section.model.get('backbone'):
            return None
        is_place = given and (set('./') & set(given) or Path(given).is_dir())
        if given not in (*known, OWN_WEIGHTS) and not is_place:
            raise UserError(
                f"{name}.weights must be a key of `pretrained`, a file, a URL or 'random', not "
                f'{given!r}. {suggestion(str(given), known)}'
            )
        source = known.get(given, given)
        if not isinstance(source, str):
            raise UserError(f"pretrained.{given} must be a name, a file or 'random'.")
        if source == OWN_WEIGHTS:
            owner = name if self._sees_images(name) else 'features'
            source = _pretraining((section if owner == name else self.section(owner)).model).get(
                'weights'
            )
            if source is None:
                raise UserError(
                    f'The backbone of {owner} names no weights of its own. Give a file with '
                    f'{owner}.weights=FILE, or {owner}.weights=random to train without them.'
                )
        return None if source == 'random' else source

    @contextlib.contextmanager
    def _weights_of(self, name: str, given: str | None, source: str) -> Iterator[None]:
        """Adds the remedy to a failure to get or to load a network's weights."""
        try:
            yield
        except ValueError as error:
            key = f'pretrained.{given}' if given in self.settings.pretrained else f'{name}.weights'
            reason = error if isinstance(error, UserError) else f'{source} does not fit: {error}.'
            raise UserError(
                f'No pretrained weights for the {name} network. {reason} Give a file or folder '
                f'with --cfg-options {key}=PATH, or {key}=random to train without them.'
            ) from None

    def weights_record(self, name: str) -> str | None:
        """Weights count by their content, not by their name or place."""
        if not (source := self.weights_source(name)):
            return None
        if source not in self._hashes:
            with self._weights_of(name, self.section(name).weights, source):
                self._hashes[source] = content_hash(source)
        return self._hashes[source]

    def settings_of(self, name: str) -> dict[str, Any]:
        """What decides a network's output."""
        section, source = dataclasses.asdict(self.section(name)), self.weights_record(name)
        for key in 'warm_start', 'start_from_unary':  # these show in a stage's inputs
            section.pop(key, None)
        section |= {'model': record_of(self.model_config(name), MODELS), 'weights': source}
        if 'pipeline' in section:
            section['pipeline'] = [record_of(step, TRANSFORMS) for step in section['pipeline']]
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
            with self._weights_of(name, self.section(name).weights, source):
                network.load_pretrained(fetch_pretrained(source))
        use_channels_last(network)
        if pretrained and network.learns_places:
            self.align(name, network)
        return network

    def encoder(self, name: str = 'features') -> FeatureEncoder:
        """A frozen encoder, ready to predict. It is built once, by whichever thread asks."""
        with self._building:
            if name not in self._encoders:
                seed_torch(derive_seed(name))  # for an encoder that was asked to be random
                encoder: Any = self.build(name, pretrained=True)
                encoder.exact = self.settings.exact
                self._encoders[name] = encoder.to(self.device).eval()
            return self._encoders[name]

    def align(self, name: str, network: Network) -> None:
        """Measure the geometry of a network that has none yet."""
        if self.aligned and self._sees_images(name) and not network.geometry:
            with setting(f'{name}.model'):
                network.align(self.view.score_stride)
