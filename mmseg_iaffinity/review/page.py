"""Writes a finished run's review, picture and page."""

from collections.abc import Sequence
from pathlib import Path

from ..engine.context import Context
from ..engine.stage import BaseStage
from ..reporting.pictures import write_overview
from ..reporting.run_page import write_run_page
from .page_data import write_review


def write_page(context: Context, chain: Sequence[BaseStage], out: Path) -> None:
    """`out` holds the run's results and samples already."""
    write_review(context, chain, out)
    write_overview(out)
    write_run_page(out)
