"""One W&B run for one EM run. No failure in here reaches the caller.

mmengine's `WandbVisBackend` is not used: it belongs to one Runner, drops the step, and uploads
the source tree.
"""

import contextlib
import os
import shlex
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from .artifacts import Bundle
from .console import Console

PROJECT = 'mmseg_iaffinity'
SETTLE_SECONDS = 30  # wandb writes out what it holds every 15; a killed process loses the rest
FINISH_SECONDS, SLOWEST_UPLOAD = 60, 200_000  # the wait at the end, and bytes a second for more
USE_SECONDS = 10  # the wait at the end for inputs to be recorded
# By default wandb records the command line, the host, the program's path and the state of git.
DISCREET: dict[str, Any] = dict(
    silent=True,
    host='hidden',
    program='iaffinity',
    program_relpath='iaffinity',
    console='off',
    save_code=False,
    disable_git=True,
    x_disable_meta=True,
    x_disable_machine_info=True,
    x_save_requirements=False,
)


def _padded(array: np.ndarray, size: np.ndarray, value: int) -> np.ndarray:
    """W&B shows a row of images at one size."""
    room = [(0, int(side)) for side in size - array.shape[:2]] + [(0, 0)] * (array.ndim - 2)
    return np.pad(array, room, constant_values=value)


def _cell(value: Any) -> Any:
    import wandb

    if isinstance(value, str):
        return str(value)  # wandb refuses a subclass
    return wandb.Image(value) if isinstance(value, np.ndarray) else value


class WandbRun:
    """Logs between `start` and `finish`."""

    def __init__(self, console: Console, folder: Path) -> None:
        self.console, self.folder = console, folder
        self.run: Any = None
        self.is_logging = False
        self.follows_kill = False  # whether the last process to log here ended without `finish`
        self.place: dict[str, Any] = {}  # the `project`, `entity` and `base_url` that it logs to
        self.shows_pictures = True
        self._set_up, self._patience = False, 0.0
        self._axes: dict[str, str] = {}
        self._using: list[threading.Thread] = []

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.is_logging = False
            self.console.say(f'W&B failed, so the run goes on without it: {error}')

    def modes(self, online: bool, project: str | None, entity: str | None) -> list[str]:
        """The modes to try in turn, by wandb's own settings. It sends nothing, and sets `place`."""
        with self._guard():
            # It would call home before we could learn that the user works offline.
            os.environ.setdefault('WANDB_ERROR_REPORTING', 'false')
            import wandb

            self._set_up = wandb.run is None  # or else the calling program logs too, and ends it
            own = (
                wandb.run.settings
                if wandb.run
                else wandb.setup(wandb.Settings(silent=True)).settings
            )
            self.place = dict(
                project=project or own.project or PROJECT, entity=entity or own.entity
            )
            self.place['base_url'], self._patience = own.base_url, own.finish_timeout
            if own.mode == 'disabled':
                return []
            # `login` answers False while another run is open.
            may = online and own.mode not in ('offline', 'dryrun')
            is_known = may and (wandb.run or wandb.login(prompt=False, verify=False))
            return ['online', 'offline'] if is_known else ['offline']
        return []

    def start(
        self, mode: str, options: Mapping[str, Any], run_id: str | None = None, upload: int = 0
    ) -> bool:
        """Go on with the run `run_id`, or start another. False if the next mode should be tried.

        Args:
            options: For `wandb.init`.
            upload: The bytes of any large artifact that is to come.
        """
        with self._guard():
            import wandb

            patience = self._patience or FINISH_SECONDS + upload / SLOWEST_UPLOAD
            settings = wandb.Settings(
                init_timeout=30, finish_timeout=patience, finish_timeout_raises=True, **DISCREET
            )
            options = dict(options, mode=mode, dir=str(self.folder), settings=settings)
            options |= {} if self._set_up else {'reinit': 'create_new'}
            place = {key: self.place[key] for key in ('project', 'entity')}
            # With `resume`, syncing adds an offline log to the run's earlier ones.
            tries: list[dict] = [dict(place, id=uuid.uuid4().hex[:16], resume='allow')]
            if run_id:  # the server refuses the id of a deleted run for good
                tries.insert(
                    0, dict(place, id=run_id, resume='allow' if mode == 'offline' else 'must')
                )
            if self._set_up and os.environ.get('WANDB_SWEEP_ID'):  # an agent has chosen those
                tries = [dict(resume='allow')]
            for identity in tries:
                try:
                    self.run, self.is_logging = wandb.init(**options, **identity), True
                    break
                except wandb.Error as error:
                    reason = str(error)
            else:
                self.console.say(f'W&B cannot be reached ({reason}).')
                return False
            where = shlex.quote(str(self.folder / 'wandb'))
            offline = f'W&B logs offline. To upload later: wandb sync {where}/offline-run-*'
            self.console.say(offline if mode == 'offline' else f'W&B: {self.run.url or mode}')
        return True

    def log(self, values: Mapping[str, Any], axis: str | None = None, at: int = 0) -> None:
        """Log `values`, to be plotted against `axis`, which stands at `at`."""
        if not self.is_logging:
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
        """A cell may be a uint8 picture (H, W, 3)."""
        if self.is_logging:
            with self._guard():
                import wandb

                data = [[_cell(cell) for cell in row] for row in rows]
                self.log({name: wandb.Table(columns=list(columns), data=data)}, **axis)

    def picture(self, name: str, path: Path) -> None:
        if self.is_logging:
            with self._guard():
                self.log({name: _cell(np.array(Image.open(path).convert('RGB')))})

    def overlays(
        self,
        name: str,
        samples: Sequence[tuple[np.ndarray, Mapping[str, np.ndarray]]],
        classes: Sequence[str],
        **axis: Any,
    ) -> None:
        """Images (H, W, 3), each with named masks (H, W)."""
        if self.is_logging and self.shows_pictures:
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
        """Log it as an output or, if it is `used`, an input. Returns whether wandb took it."""
        if not self.is_logging:
            return False
        try:
            import wandb

            artifact = wandb.Artifact(bundle.name, bundle.kind)
            for name, content in bundle.files.items():
                with artifact.new_file(name, 'wb') as file:
                    file.write(content)
            if used and not self.run.offline:  # offline, wandb cannot record an input
                self.use(artifact)
            else:
                self.run.log_artifact(artifact)
        except Exception as error:  # a server may keep curves and no artifacts
            self.console.say(f'W&B did not take the artifact {bundle.name}: {error}')
            return False
        return True

    def use(self, artifact: Any) -> None:
        """Record an input. wandb waits for it with no limit, so a thread does."""

        def record() -> None:
            try:
                self.run.use_artifact(artifact)
            except Exception as error:
                self.console.say(f'W&B did not record the input {artifact.name}: {error}')

        if self.is_logging and not self.run.offline:
            self._using.append(threading.Thread(target=record, daemon=True))
            self._using[-1].start()

    def finish(self, failed: bool = False) -> bool:
        """Returns whether all that was logged has arrived."""
        has_arrived, deadline = False, time.monotonic() + USE_SECONDS
        for thread in self._using:
            thread.join(max(0, deadline - time.monotonic()))
        if self.run is not None:
            with self._guard():
                self.run.finish(exit_code=int(failed))
                has_arrived = True
        if self._set_up:
            with self._guard():
                import wandb

                wandb.teardown()  # so that a sweep's next run reads the settings again
        return has_arrived
