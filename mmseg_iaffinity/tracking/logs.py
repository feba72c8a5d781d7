"""The run's log file, which takes what the libraries would print."""

import contextlib
import logging
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path

from mmengine.logging import MMLogger


def silent_logger() -> MMLogger:
    """A new mmengine logger without handlers. mmengine writes to whichever was made last."""
    logger = MMLogger.get_instance(f'iaffinity-{uuid.uuid4().hex}')
    logger.handlers[:] = [logging.NullHandler()]
    return logger


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported once, by the stage that meets it, and not by every log line."""


@contextlib.contextmanager
def logging_to(logger: MMLogger, path: Path) -> Iterator[None]:
    """Send `logger` to a file, with every warning that is not about our own op."""
    handler = _LogFile(path, encoding='utf-8', errors='backslashreplace')
    handler.setFormatter(logging.Formatter('%(asctime)s %(levelname)s %(message)s'))
    logger.addHandler(handler)
    show = warnings.showwarning

    def divert(message: Warning | str, category: type[Warning], *where: object) -> None:
        logger.warning(f'{category.__name__}: {message}')
        if 'spatial_propagate' in str(message):
            show(message, category, *where)  # type: ignore[arg-type]

    warnings.showwarning = divert  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = show
        logger.removeHandler(handler)
        with contextlib.suppress(OSError):
            handler.close()
