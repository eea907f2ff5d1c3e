"""Workers write hidden drafts, and only the command itself moves them into place.

So a worker that dies, or two that are given the same stack, cannot harm a result.
"""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atomic import atomic_folder, write_text
from napari_sinkhorn_seg.store.results import read_run

_PREFIX = ".draft-"
# Long, as another run's ticket is as old as that run.
_ABANDONED_AFTER_S = 7 * 24 * 3600


@dataclass(frozen=True)
class Drafts:
    """`ticket` is a file in the output folder for as long as the command wants its results."""

    ticket: Path

    def check_wanted(self) -> None:
        if not self.ticket.exists():
            raise InputError(
                f"The worker cannot see {self.ticket.parent}. Keep the stacks and the results on "
                "a disk that every worker has at the same path."
            )

    def new(self) -> Path:
        """Beside the results, so that a path relative to it stays true."""
        self.check_wanted()
        return self.ticket.with_name(f"{self.ticket.name}-{os.urandom(6).hex()}")

    def withdraw(self) -> None:
        """Tell the workers to stop."""
        with suppress(OSError):
            self.ticket.unlink()


@contextmanager
def open_drafts(out: Path) -> Iterator[Drafts]:
    drafts = Drafts(out.resolve() / f"{_PREFIX}{os.urandom(6).hex()}")
    try:
        write_text(drafts.ticket, "A batch is writing here, or was killed while it did.\n")
        yield drafts
    finally:
        drafts.withdraw()
        _clear(out, drafts.ticket.name)


def publish(draft: Path, folder: Path) -> None:
    """All or nothing. An earlier result's files go; any others stay."""
    earlier = read_run(folder).get("files", ())
    present = (file.relative_to(folder).as_posix() for file in folder.rglob("*"))
    with atomic_folder(folder, obsolete=[name for name in present if name in earlier]) as new:
        for child in list(draft.iterdir()):
            shutil.move(child, new)
        draft.rmdir()


def _clear(out: Path, own: str) -> None:
    """Remove this run's drafts, and those of runs that were killed."""
    for left in out.glob(f".*{_PREFIX[1:]}{'[0-9a-f]' * 12}*"):
        with suppress(OSError):
            if own in left.name or time.time() - left.stat().st_mtime > _ABANDONED_AFTER_S:
                remove = shutil.rmtree if left.is_dir() else os.unlink
                remove(left)
