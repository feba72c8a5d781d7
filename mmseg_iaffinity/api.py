"""`train` and `load_model`, for programs and notebooks. The command goes through `run_config`."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import UserError, explained_os_errors, say_once
from .runtime.stack import borrowed_process, import_stack

if TYPE_CHECKING:
    from .models import IAffinitySegmentor

Place = str | os.PathLike
# A run seeds torch's and numpy's generators, which all threads share.
_ONE_AT_A_TIME = threading.RLock()
_IMPORTING = threading.Lock()


@dataclass
class TrainResult:
    """A finished run: its `folder`, the rows of `metrics` in its results.json, and its `model`."""

    folder: Path
    metrics: list[dict[str, Any]]
    # As they were when the run ended. A later one may use the folder.
    _checkpoint: dict[str, Any] | None = None
    _page: str | None = None

    @functools.cached_property
    def model(self) -> 'IAffinitySegmentor':
        if self._checkpoint is None:
            raise UserError(f'The method of the run in {self.folder} makes no model.')
        with _loading() as loading:
            return loading.build_model(self._checkpoint, self.folder)

    def __repr__(self) -> str:
        last = self.metrics[-1] if self.metrics else None
        score = f'{last["miou"]:.1f} mIoU on {last["split"]}' if last else 'no true masks to score'
        return f'<A finished run: {score}. Its page is {self.folder / "report.html"}>'

    def _repr_html_(self) -> str | None:
        return self._page


@contextlib.contextmanager
def _loading() -> Iterator[Any]:
    """Beside another thread's training it puts nothing back, as that would disturb the training."""
    with contextlib.ExitStack() as stack:
        if alone := _ONE_AT_A_TIME.acquire(blocking=False):
            stack.callback(_ONE_AT_A_TIME.release)
        with _IMPORTING:
            import_stack()
        from .deploy import loading

        if alone:
            stack.enter_context(borrowed_process())
        yield loading


def load_model(
    run: Place, device: str | None = None, weights: Place | None = None, exact: bool = False
) -> 'IAffinitySegmentor':
    """A model to `segment` with: a shipped one's name, a run, its `model.pth` or a packed file.

    Args:
        weights: For a file that names its backbone on the hub, a local copy to use instead.
        exact: Keep a frozen encoder to float32, where the device has a quicker arithmetic.
    """
    with _loading() as loading:
        return loading.load_model(run, device, weights, exact)


def run_config(
    config: str,
    overrides: Mapping[str, Any],
    command: list[str],
    *,
    launcher: str = 'none',
    device: str | None = None,
    **part: Any,
) -> Path:
    """Make a run, or the `part` of it that `execute` takes. Returns its folder."""
    import_stack()
    from mmengine.dist import is_main_process

    from . import review
    from .engine.config.loading import load_settings
    from .engine.context import Context
    from .engine.execute import execute
    from .review.summary import print_summary
    from .runtime.launch import start_group
    from .runtime.provenance import scrub_command

    context = Context(load_settings(config, overrides), device=start_group(launcher, device))
    about = {'config_name': Path(config).stem, 'command': scrub_command(command)}
    chain = execute(context, about, review, **part)
    if not part.get('dry_run') and all(stage.done for stage in chain) and is_main_process():
        print_summary(context, chain)
    return context.folder.path.absolute()


def train(
    config: Place,
    *,
    data_root: Place | None = None,
    work_dir: Place | None = None,
    seed: int | None = None,
    schedule_scale: float | None = None,
    train_masks: Place | Sequence[Place] | None = None,
    options: Mapping[str, Any] | None = None,
) -> TrainResult:
    """Do what `iaffinity train-em` does. The same call resumes.

    Args:
        config: A file, or the name of a shipped config such as 'folder_objects'.
        train_masks: Masks to learn from too: their folder, a labelling tool's export, or a list.
        options: Settings by their dotted keys, as in `{'em.steps': 2}`.

    Raises:
        UserError: For a mistake in the arguments, the settings or the data.
    """
    if not isinstance(config, str | os.PathLike):
        raise UserError(f'config must be a name or a path, not a {type(config).__name__}.')
    options = {} if options is None else options
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise UserError("options must be a dict of settings, as in {'em.steps': 2}.")
    named = dict(
        work_dir=work_dir, seed=seed, schedule_scale=schedule_scale, train_masks=train_masks
    )
    given = {k: v for k, v in {'dataset.data_root': data_root, **named}.items() if v is not None}
    overrides = {key: _plain(value) for key, value in {**options, **given}.items()}
    command = ['iaffinity', 'train-em', os.fspath(config)]
    command += ['--cfg-options'] * bool(overrides) + [f'{k}={v}' for k, v in overrides.items()]
    with _ONE_AT_A_TIME:
        say_once.cache_clear()
        with _IMPORTING:
            import_stack()
        import torch

        from .deploy.loading import read_model
        from .reporting.run_page import RunPage

        with (
            borrowed_process(),
            explained_os_errors(),
            torch.inference_mode(False),
            torch.enable_grad(),
        ):
            page = RunPage(folder := run_config(os.fspath(config), overrides, command))
            checkpoint = read_model(folder) if (folder / 'model.pth').exists() else None
    return TrainResult(folder, page.results['metrics'], checkpoint, page.brief())


def _plain(value: Any) -> Any:
    """A path as text, and a number of numpy's as Python's."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return value.tolist() if hasattr(value, 'tolist') else value
