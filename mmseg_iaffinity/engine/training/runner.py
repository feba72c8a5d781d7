"""Trains one network through mmengine's Runner, with our checkpoints and randomness."""

import contextlib
import functools
import math
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import torch
from mmengine.dist import barrier, get_rank, is_distributed, is_main_process
from mmengine.hooks import Hook
from mmengine.logging import MMLogger
from mmengine.model import MMDistributedDataParallel
from mmengine.runner import IterBasedTrainLoop, Runner
from mmengine.visualization import Visualizer
from torch import Tensor, nn

from ...errors import TrainingError
from ...formats.stored.weights import load_checkpoint, save_checkpoint
from ...tracking.wandb_run import SETTLE_SECONDS
from ..context import Context
from .batches import Batch, TrainingBatches
from .randomness import derive_seed, seed_torch

POINTS = 50  # on a loss curve, at least; each is the mean since the last
Point = dict[str, float]
Derived = Callable[[Any, Sequence[int]], Batch]  # more for a batch, from its inputs and their size


class _Loop(IterBasedTrainLoop):
    """Starts at any iteration without loading the batches before it."""

    def run(self) -> nn.Module:
        runner, loader = self.runner, self.dataloader
        del self.dataloader_iterator  # upstream mmengine has started workers for it, now idle
        runner.call_hook('before_train')
        runner.call_hook('before_train_epoch')
        loader.sampler[:] = range(self._iter, self.max_iters)
        runner.model.train()
        for batch in loader:
            self.run_iter(batch)
        runner.call_hook('after_train_epoch')
        runner.call_hook('after_train')
        return runner.model


class _StageRunner(Runner):
    """A Runner for one of the many networks of a run, which has one log and one config."""

    def __init__(
        self, logger: MMLogger, device: torch.device, weight: float, **kwargs: Any
    ) -> None:
        self._run_logger, self._device, self._weight = logger, device, weight
        super().__init__(**kwargs)
        barrier()
        if is_main_process():
            Path(self.log_dir).rmdir()

    def build_logger(self, *args: Any, **kwargs: Any) -> MMLogger:
        return self._run_logger

    def _log_env(self, env_cfg: dict) -> None:
        pass

    def dump_config(self) -> None:
        pass

    def _init_model_weights(self) -> None:
        """The stage has set the weights: from ImageNet, or from the step before."""

    def wrap_model(self, model_wrapper_cfg: dict | None, model: nn.Module) -> nn.Module:
        model = model.to(self._device)  # mmengine knows only the device that it would choose
        if not is_distributed():
            return model
        wrapped = MMDistributedDataParallel(
            module=model,
            device_ids=[self._device] if self._device.type == 'cuda' else None,
            broadcast_buffers=False,
            find_unused_parameters=True,
        )
        wrapped.register_forward_hook(self._weigh_gradients)
        return wrapped

    def _weigh_gradients(self, module: nn.Module, inputs: Any, losses: dict[str, Tensor]) -> None:
        for loss in losses.values():
            if loss.requires_grad:
                loss.register_hook(lambda gradient: gradient * self._weight)


class _StageHook(Hook):
    """Seeds each iteration, watches the loss, and saves and restores the state of training."""

    priority = 'VERY_LOW'  # after the scheduler has stepped

    def __init__(
        self,
        name: str,
        network: nn.Module,
        seed: int,
        checkpoint: Path,
        context: Context,
        derived: Derived,
        on_point: Callable[[Point], None],
    ) -> None:
        self.name, self.network, self.seed, self.checkpoint = name, network, seed, checkpoint
        self.derived, self.on_point = derived, on_point
        self.device = context.device
        self.amp = context.amp
        self.tracker = context.journal.tracker
        self.seconds, self.saved_at = context.settings.checkpoint_seconds, time.monotonic()
        self.state = load_checkpoint(checkpoint) if checkpoint.is_file() else {}
        self.first: int = self.state.get('iteration', 0)
        self.curve: list[Point] = self.state.get('curve', [])
        self.recent: list[Point] = self.state.get('recent', [])
        self.sent_at: list[float] = []
        self.advance: Callable[[int], None] = lambda _: None

    def before_train(self, runner: Runner) -> None:
        if self.state:
            self.network.load_state_dict(self.state['state_dict'])
            runner.optim_wrapper.load_state_dict(self.state['optimizer'])
            for scheduler, state in zip(runner.param_schedulers or [], self.state['schedulers']):
                scheduler.load_state_dict(state)
            runner.train_loop._iter = self.first
            runner.optim_wrapper.initialize_count_status(runner.model, self.first, runner.max_iters)
            lost = self.state.get('unsettled', 0) if self.tracker.follows_kill else 0
            for point in self.curve[len(self.curve) - lost :]:
                self.on_point(point)
                self.sent_at.append(time.monotonic())
            self.state = {}

    def before_train_iter(self, runner: Runner, batch_idx: int, data_batch: Any = None) -> None:
        for batch in data_batch, *(part for part in data_batch.values() if isinstance(part, dict)):
            for key, value in batch.items():
                if isinstance(value, Tensor):
                    batch[key] = value.to(self.device, non_blocking=self.device.type == 'cuda')
            batch |= self.derived(batch['inputs'], batch.pop('size'))
        seed_torch(derive_seed(self.seed, batch_idx, get_rank()))

    def after_train_iter(
        self, runner: Runner, batch_idx: int, data_batch: Any = None, outputs: Any = None
    ) -> None:
        iteration, wrapper = batch_idx + 1, runner.optim_wrapper
        losses = {name: value.item() for name, value in outputs.items()}
        last = iteration == runner.max_iters
        save = time.monotonic() - self.saved_at >= self.seconds and wrapper.should_update()
        weights = self.network.state_dict().values() if last or save else ()
        if not math.isfinite(losses['loss']) or not all(w.isfinite().all() for w in weights):
            remedy = 'amp=False or a lower learning rate' if self.amp else 'a lower learning rate'
            raise TrainingError(
                f'The loss of {self.name} became NaN at iteration {iteration}. '
                f'Try {remedy}; the finished stages are kept.'
            )
        self.recent.append(losses)
        if last or len(self.recent) >= min(100, runner.max_iters // POINTS):
            point = {key: sum(p[key] for p in self.recent) / len(self.recent) for key in losses}
            point |= {'lr': wrapper.get_lr()['lr'][0], 'iteration': iteration}
            runner.logger.info(f'{self.name} ' + ' '.join(f'{k}={v:.5g}' for k, v in point.items()))
            self.curve.append(point)
            self.on_point(point)
            self.sent_at.append(time.monotonic())
            self.recent = []
        self.advance(1)
        if save and not last and is_main_process():
            save_checkpoint(
                self.checkpoint,
                state_dict=self.network.state_dict(),
                optimizer=wrapper.state_dict(),
                schedulers=[scheduler.state_dict() for scheduler in runner.param_schedulers or []],
                iteration=iteration,
                curve=self.curve,
                recent=self.recent,
                unsettled=sum(time.monotonic() - at < SETTLE_SECONDS for at in self.sent_at),
            )
            self.saved_at = time.monotonic()


@functools.cache
def _visualizer() -> Visualizer:
    """A Runner must have one, and each would set up a figure that is never drawn."""
    return Visualizer('iaffinity')


def _as_is(batch: Any) -> Batch:
    return batch


@contextlib.contextmanager
def _tuned_convolutions(wanted: bool) -> Iterator[None]:
    """cuDNN tunes anew for each shape, so this must end before whole images are labelled."""
    before, torch.backends.cudnn.benchmark = torch.backends.cudnn.benchmark, wanted
    try:
        yield
    finally:
        torch.backends.cudnn.benchmark = before


def train(
    context: Context,
    name: str,
    network: nn.Module,
    batches: TrainingBatches,
    schedule: dict[str, Any],
    folder: Path,
    derived: Derived,
    on_point: Callable[[Point], None],
) -> list[Point]:
    """Train `network` in place, going on from a checkpoint in `folder`. Returns the loss curve.

    Args:
        schedule: `iterations`, `optim_wrapper` and `param_scheduler`.
    """
    checkpoint = folder / '.checkpoint.pth'
    hook = _StageHook(name, network, batches.seed, checkpoint, context, derived, on_point)
    loader = torch.utils.data.DataLoader(
        batches,
        batch_size=None,
        sampler=[],
        num_workers=context.settings.workers if sys.platform == 'linux' else 0,  # they need fork
        collate_fn=_as_is,
        pin_memory=context.device.type == 'cuda',
    )
    unique = f'{name}-{uuid.uuid4().hex}'  # mmengine's message hubs are global, by name
    runner = _StageRunner(
        context.journal.logger,
        context.device,
        batches.weight,
        model=network,
        work_dir=str(folder),
        train_dataloader=loader,
        train_cfg=dict(type=_Loop, max_iters=schedule['iterations']),
        optim_wrapper=schedule['optim_wrapper'],
        param_scheduler=schedule['param_scheduler'],
        default_hooks=dict.fromkeys(['timer', 'sampler_seed', 'logger', 'checkpoint']),
        custom_hooks=[hook],
        launcher='pytorch' if is_distributed() else 'none',
        visualizer=_visualizer(),
        default_scope='mmseg',
        randomness=dict(seed=batches.seed),
        experiment_name=unique,
    )
    with (
        _tuned_convolutions(context.settings.cudnn_benchmark and batches.has_one_shape),
        context.journal.console.progress(name, schedule['iterations'], hook.first) as hook.advance,
    ):
        runner.train()
    return hook.curve
