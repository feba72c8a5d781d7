"""Everywhere that a run tells what it does."""

from pathlib import Path

from .console import Console
from .logs import silent_logger
from .wandb_run import WandbRun


class Journal:
    """The log file and W&B stay silent until the run opens them."""

    def __init__(self, folder: Path, quiet: bool) -> None:
        self.console = Console(quiet)
        self.logger = silent_logger()
        self.tracker = WandbRun(self.console, folder)
