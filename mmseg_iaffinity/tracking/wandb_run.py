"""One W&B run for one EM run. No failure in here reaches the caller.

mmengine's `WandbVisBackend` is not used: it belongs to one Runner, drops the step, and uploads
the source tree.
"""

import contextlib
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .artifacts import Bundle
from .console import Console

SETTLE_SECONDS = 30  # wandb writes out what it holds every 15; a killed process loses the rest


def choose_mode() -> str:
    """wandb's own mode, from its settings files and variables; but offline without credentials."""
    import wandb

    settings = wandb.setup(wandb.Settings(silent=True)).settings
    if settings.mode in ('offline', 'dryrun', 'disabled'):
        return 'disabled' if settings.mode == 'disabled' else 'offline'
    return settings.mode if wandb.login(prompt=False, verify=False) else 'offline'


def _padded(array: np.ndarray, size: np.ndarray, value: int) -> np.ndarray:
    """W&B shows a row of images at one size."""
    room = [(0, int(side)) for side in size - array.shape[:2]] + [(0, 0)] * (array.ndim - 2)
    return np.pad(array, room, constant_values=value)


class WandbRun:
    """Logs between `start` and `finish`.

    Args:
        options: For `wandb.init`, or None to log nothing.
    """

    def __init__(self, console: Console, folder: Path, options: Mapping[str, Any] | None) -> None:
        self.console, self.folder, self.options = console, folder, options
        self.run: Any = None
        self.follows_kill = False  # whether the last process to log here ended without `finish`
        self._set_up = False
        self._axes: dict[str, str] = {}

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.options = None
            self.console.say(f'W&B failed, so the run goes on without it: {error}')

    def start(self) -> None:
        if self.options is not None and self.run is None:
            with self._guard():
                self._start()

    def _start(self) -> None:
        # It would call home before we could learn that the user works offline.
        os.environ.setdefault('WANDB_ERROR_REPORTING', 'false')
        import wandb

        self._set_up = wandb.run is None  # or else the calling program logs too, and ends it
        settings = wandb.Settings(
            silent=True, console='off', save_code=False, init_timeout=30, x_save_requirements=False
        )
        options: dict[str, Any] = dict(self.options or {}, dir=str(self.folder), settings=settings)
        options |= {} if self._set_up else {'reinit': 'create_new'}
        if os.environ.get('WANDB_SWEEP_ID'):  # an agent has already chosen these
            options = {k: v for k, v in options.items() if k not in ('id', 'project', 'entity')}
        try:
            mode = choose_mode()
            if mode == 'disabled':
                self.options = None
                return
            if mode != 'offline':
                self.run = wandb.init(**options, resume='allow')
                self.console.say(f'W&B: {self.run.url or mode}')
                return
        except wandb.Error as error:
            self.console.say(f'W&B cannot be reached ({error}).')
            if self._set_up:
                wandb.teardown()
        # With `resume`, syncing adds this log to the run's earlier ones, and does not replace them.
        self.run = wandb.init(**options, mode='offline', resume='allow')
        where = shlex.quote(str(self.folder / 'wandb'))
        self.console.say(f'W&B logs offline. To upload later: wandb sync {where}/offline-run-*')

    def log(self, values: Mapping[str, Any], axis: str | None = None, at: int = 0) -> None:
        """Log `values`, to be plotted against `axis`, which stands at `at`."""
        if self.options is None:
            return
        with self._guard():
            for name in values if axis else ():
                if axis and name not in self._axes:
                    if axis not in self._axes.values():
                        self.run.define_metric(axis)
                    self.run.define_metric(name, step_metric=axis)
                    self._axes[name] = axis
            self.run.log({**values, **({axis: at} if axis else {})})

    def table(
        self, name: str, columns: Sequence[str], rows: Sequence[Sequence], **axis: Any
    ) -> None:
        if self.options is not None:
            with self._guard():
                import wandb

                table = wandb.Table(columns=list(columns), data=[list(row) for row in rows])
                self.log({name: table}, **axis)

    def overlays(
        self,
        name: str,
        samples: Sequence[tuple[np.ndarray, Mapping[str, np.ndarray]]],
        classes: Sequence[str],
        **axis: Any,
    ) -> None:
        """Images (H, W, 3), each with named masks (H, W)."""
        if self.options is not None:
            with self._guard():
                import wandb

                labels = {**dict(enumerate(classes)), 255: 'unknown'}
                size = np.max([image.shape[:2] for image, _ in samples], 0)
                images = [
                    wandb.Image(
                        _padded(image, size, 255),
                        masks={
                            k: {'mask_data': _padded(m, size, 0), 'class_labels': labels}
                            for k, m in masks.items()
                        },
                    )
                    for image, masks in samples
                ]
                self.log({name: images}, **axis)

    def artifact(self, bundle: Bundle, used: bool = False) -> bool:
        """Log it as an output or, if it is `used`, an input. Returns whether that worked."""
        if self.options is None:
            return False
        try:
            import wandb

            artifact = wandb.Artifact(bundle.name, bundle.kind)
            for name, content in bundle.files.items():
                with artifact.new_file(name, 'wb') as file:
                    file.write(content)
            # wandb cannot record an input offline, so there it is an output.
            (self.run.use_artifact if used and not self.run.offline else self.run.log_artifact)(
                artifact
            )
        except Exception as error:  # a server may keep curves and no artifacts
            self.console.say(f'W&B did not take the artifact {bundle.name}: {error}')
            return False
        return True

    def finish(self, failed: bool = False) -> None:
        if self.run is not None:
            with self._guard():
                self.run.finish(exit_code=int(failed))
        if self._set_up:
            with self._guard():
                import wandb

                wandb.teardown()  # so that a sweep's next run reads the settings again
