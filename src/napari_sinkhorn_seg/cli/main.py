"""The `sinkhorn-seg` command: run one subcommand, and turn its failure into one message."""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from napari_sinkhorn_seg.cli.console import complain
from napari_sinkhorn_seg.cli.parser import make_parser
from napari_sinkhorn_seg.errors import InputError

_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    # Python's last sweep through the libraries' objects would only delay the exit.
    atexit.register(gc.freeze)
    # Format libraries log their own view of a damaged file, beside our one message.
    if not logging.getLogger().handlers:
        logging.getLogger().addHandler(logging.NullHandler())
    try:
        args = make_parser().parse_args((sys.argv[1:] if argv is None else argv) or ["--help"])
        module = args.command.replace("-", "_")
        with _termination_as_interrupt():
            return import_module(f"{__package__}.{module}").run(args)
    except KeyboardInterrupt:
        complain("interrupted", "nothing is left half-written.")
        return _INTERRUPTED
    except BrokenPipeError:
        # Or Python would complain again as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except InputError as error:
        complain("error", str(error))
    except MemoryError:
        complain("error", "Out of memory. Close other programs, or crop the stack to the worm.")
    except OSError as error:
        complain("error", f"{error}. Check the path and its permissions.")
    return _BAD_INPUT


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A scheduler's SIGTERM then clears up as Ctrl+C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
