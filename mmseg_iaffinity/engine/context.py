"""What every stage of a run can reach."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from mmengine.dist import is_main_process

from ..datasets.checked import CheckedData
from ..errors import UserError
from ..formats.stored.results import supervision_of
from ..models.common.view import View
from ..models.test_time_views import AtTest
from ..runtime.devices import choose_device, cpu_has_bfloat16, device_name
from ..tracking.journal import Journal
from .config.settings import Settings, setting
from .data import data_of
from .folder import RunFolder
from .networks import Networks
from .rules import Rules


class Context:
    """
    Args:
        data: That of `settings`, if it has been checked already.
        siblings: Lists the other runs of a sweep, whose equal stages may be used.
        measured: As for `Networks`.
    """

    unread_levels: frozenset[int] = frozenset()  # of the cached features; the chain knows them
    # To read a finished run: by name, the folders to take whatever their fingerprints.
    stored_stages: Mapping[str, str] = {}

    def __init__(
        self,
        settings: Settings,
        data: CheckedData | None = None,
        device: torch.device | None = None,
        siblings: Callable[[], Sequence[Path]] = list,
        measured: dict[str, Any] | None = None,
    ) -> None:
        self.settings, self.siblings, self.in_sweep = settings, siblings, siblings is not list
        self.folder = RunFolder(Path(settings.work_dir or '').expanduser())
        self.journal = Journal(self.folder.path, quiet=not is_main_process())
        self.device = device or choose_device()
        with setting('view'):
            self.view = View(**settings.view)
        with setting('test'):
            self.at_test = AtTest(**settings.test).but()
        if settings.features and not self.view.size:
            raise UserError('Cached features need images of one size. Set view.size.')
        self.amp = settings.amp and (self.device.type != 'cpu' or cpu_has_bfloat16())
        self.runs_on = device_name(self.device) + ', amp' * self.amp
        self.data = data_of(settings, data)
        self.data.raise_problems()
        self.supervision = supervision_of(
            self.data.summary().get('train_masks'),
            settings.em.method.get('type', ''),
            vars(settings),
        )
        is_public, wandb = self.data.is_public, settings.wandb
        if wandb.online is None:  # whoever starts a W&B agent has asked for it
            wandb.online = is_public or bool(os.environ.get('WANDB_SWEEP_ID'))
        wandb.pictures = is_public if wandb.pictures is None else wandb.pictures
        self.classes = self.data.dataset.classes
        self.networks = Networks(settings, len(self.classes), self.device, measured)
        tags = [sample.tags for sample in self.data.splits['train'].samples]
        self.rules = Rules(settings, self.networks, tags)

    @property
    def given_tags(self) -> list[tuple[int, ...]]:
        """Without those that masks add, which must not change which superpixels are stored."""
        return [sample.tags for sample in (self.data.plain or self.data).splits['train'].samples]
