"""What every stage of a run can reach."""

import copy
import dataclasses
import functools
from pathlib import Path
from typing import Any

import torch
from mmengine.dist import is_distributed, is_main_process
from mmengine.logging import MMLogger
from mmengine.model import revert_sync_batchnorm
from mmengine.registry import init_default_scope
from mmseg.registry import DATASETS, MODELS, TASK_UTILS

from ..datasets import TaggedDataset
from ..datasets.check import CheckedData, check_data
from ..devices import choose_device, device_name
from ..errors import UserError, suggestion
from ..formats.files import digest, read_bytes
from ..formats.weights import load_pretrained, locate_pretrained
from ..models import Network
from ..models.network import use_channels_last
from ..models.view import View
from ..tracking.console import Console
from ..tracking.logs import silent_logger
from ..tracking.wandb_run import WandbRun
from .config import Settings, setting
from .folder import RunFolder


def build_dataset(config: dict[str, Any]) -> TaggedDataset:
    init_default_scope('mmseg')
    with setting('dataset'):
        return DATASETS.build(config)


def load_data(config: dict[str, Any]) -> CheckedData:
    progress = functools.partial(Console(quiet=not is_main_process()).progress, 'checking the data')
    return check_data(build_dataset(config), progress)


def derive_seed(*parts: object) -> int:
    """A 32-bit random seed that depends on `parts` alone."""
    return int(digest(parts)[:8], 16)


def seed_torch(seed: int) -> None:
    torch.default_generator.manual_seed(seed)  # torch.manual_seed is too slow for each iteration
    if torch.cuda.is_available():
        torch.cuda.manual_seed(seed)


class Context:
    def __init__(
        self,
        settings: Settings,
        data: CheckedData | None = None,
        device: torch.device | None = None,
        logger: MMLogger | None = None,
    ) -> None:
        self.settings = settings
        self.console = Console(quiet=not is_main_process())
        self.logger = logger or silent_logger()
        self.folder = RunFolder(Path(settings.work_dir or '').expanduser())
        self.tracker = WandbRun(self.console, self.folder.path, None)
        self.device = device or choose_device()
        with setting('view'):
            self.view = View(**settings.view)
        if settings.features and not self.view.size:
            raise UserError('Cached features need images of one size. Set view.size.')
        if settings.amp and self.device.type == 'cpu':
            raise UserError('amp=True needs a GPU, and this run is on the CPU. Set amp=False.')
        self.runs_on = device_name(self.device) + ', amp' * settings.amp
        self.data = data or load_data(settings.dataset)
        self.data.raise_problems()
        self.classes = self.data.dataset.classes
        self._weights_id = functools.cache(self._identify_weights)

    def component(self, name: str) -> Any:
        """Build the seeds, superpixels or mining component."""
        with setting(name):
            return TASK_UTILS.build(getattr(self.settings, name))

    def model_config(self, name: str) -> dict[str, Any]:
        model = copy.deepcopy(getattr(self.settings, name).model)
        if any((model.get('backbone') or {}).get(key) for key in ('init_cfg', 'pretrained')):
            # mmengine would load those without restriction, and go on if they did not fit.
            raise UserError(
                f"Name the {name} backbone's weights in `pretrained` and {name}.weights."
            )
        return model if name == 'features' else {**model, 'num_classes': len(self.classes)}

    def weights_source(self, name: str) -> str | None:
        """Where a network's ImageNet weights are, or None if it starts from random ones."""
        section, known = getattr(self.settings, name), self.settings.pretrained
        if section.weights == 'random' or not (section.weights or section.model.get('backbone')):
            return None
        if section.weights not in known:
            raise UserError(
                f"{name}.weights must be a key of `pretrained`, or 'random', not "
                f'{section.weights!r}. {suggestion(str(section.weights), known)}'
            )
        source = known[section.weights]
        if not isinstance(source, str):
            raise UserError(f"pretrained.{section.weights} must be a name, a file or 'random'.")
        return None if source == 'random' else source

    def _identify_weights(self, source: str | None) -> str | None:
        return (
            source
            if source is None or '://' in source
            else digest(read_bytes(locate_pretrained(source)))
        )

    def network_settings(self, name: str) -> dict[str, Any]:
        """What decides a network's output. Weights count by their content, not their place."""
        section = dataclasses.asdict(getattr(self.settings, name))
        for key in 'warm_start', 'start_from_unary':  # these show in a stage's inputs
            section.pop(key, None)
        weights = self._weights_id(self.weights_source(name))
        return {name: {**section, 'model': self.model_config(name), 'weights': weights}}

    def build_network(self, name: str, pretrained: bool = False) -> Network:
        """A network of the config; with `pretrained`, initialised and ready to train."""
        with setting(f'{name}.model'):
            network = MODELS.build(self.model_config(name))
        if not (is_distributed() and self.device.type == 'cuda'):
            network = revert_sync_batchnorm(network)  # it exists only among GPUs
        if pretrained:
            network.init_weights()
        if pretrained and (source := self.weights_source(name)):
            key = f'pretrained.{getattr(self.settings, name).weights}'
            try:
                network.load_pretrained(load_pretrained(locate_pretrained(source)))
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
