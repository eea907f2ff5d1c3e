"""Keep a format library's log off the user's screen."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def logged_errors(library: str) -> Iterator[list[logging.LogRecord]]:
    """Collect the errors that `library` only logs, in this thread, before it carries on."""
    errors, thread = [], threading.get_ident()

    def intercept(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.ERROR:
            errors.append(record)
        return record.thread != thread

    logger = logging.getLogger(library)
    logger.addFilter(intercept)
    try:
        yield errors
    finally:
        logger.removeFilter(intercept)
