"""What a worker does with one stack.

It writes to a hidden folder, and only the batch itself moves that into place. So a worker that
dies, or two that are given the same stack, cannot harm a result.
"""

import os
import shutil
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.store import atlas_to_json
from napari_sinkhorn_seg.errors import InputError, Notice, Remedy, collected_warnings
from napari_sinkhorn_seg.imaging.stack import Stack, needed_bytes
from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.io.atomic import atomic_folder, write_text
from napari_sinkhorn_seg.io.stacks import read_info
from napari_sinkhorn_seg.pipeline.edits import SetHandedness, apply_edit
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.store.results import load_result, read_run
from napari_sinkhorn_seg.study.options import Entry
from napari_sinkhorn_seg.study.pooling import Verdict
from napari_sinkhorn_seg.study.receipt import (
    Receipt,
    describe_options,
    digest,
    modified,
    read_receipt,
    write_receipt,
)

_HIDDEN = "draft-"
_ABANDONED_AFTER_S = 7 * 24 * 3600  # Long, as another batch's ticket is as old as that batch.


@dataclass(frozen=True)
class Task:
    """Segment a stack or, if `verdict` has a hand, rename the result in `folder` for that hand.

    `asked` and `program` are as `describe_options` gave them where the batch runs.
    """

    entry: Entry
    folder: Path
    asked: dict[str, Any]
    program: str
    verdict: Verdict | None = None

    @cached_property
    def needed_bytes(self) -> int:
        """Of a worker's memory, from the stack's header; 0 if that will fail at once."""
        options = self.entry.options
        try:
            with warnings.catch_warnings(action="ignore"):
                info = read_info(
                    self.entry.path, scene=options.scene, time=options.time, axes=options.axes
                )
        except InputError:
            return 0
        size_um = options.voxel_size_um or info.voxel_size_um
        return needed_bytes(info.shape_czyx, info.itemsize, size_um) if size_um else 0


@dataclass(frozen=True)
class Staging:
    """Where results wait. `ticket` is a file in the study for as long as the batch wants them."""

    ticket: Path

    def check_wanted(self) -> None:
        if not self.ticket.exists():
            raise InputError(
                f"The worker cannot see {self.ticket.parent}. Keep the stacks and the results on "
                "a disk that every worker has at the same path."
            )

    def new_folder(self) -> Path:
        """Beside the results, so that a path relative to it stays true."""
        self.check_wanted()
        return self.ticket.with_name(f"{self.ticket.name}-{os.urandom(6).hex()}")

    def withdraw(self) -> None:
        """Tell the workers to stop."""
        with suppress(OSError):
            self.ticket.unlink()


@contextmanager
def open_staging(out: Path) -> Iterator[Staging]:
    """On leaving, this batch's hidden folders go, and those of batches that were killed."""
    staging = Staging(out.resolve() / f".{_HIDDEN}{os.urandom(6).hex()}")
    write_text(staging.ticket, "A batch is writing here, or was killed while it did.\n")
    number = out.stat().st_ino
    try:
        yield staging
    finally:
        moved = not out.is_dir() or out.stat().st_ino != number
        staging.withdraw()
        for left in out.glob(f".*{_HIDDEN}{'[0-9a-f]' * 12}*"):
            with suppress(OSError):
                age_s = time.time() - left.stat().st_mtime
                if staging.ticket.name in left.name or age_s > _ABANDONED_AFTER_S:
                    (shutil.rmtree if left.is_dir() else os.unlink)(left)
        with suppress(OSError):
            if moved:  # A worker may have made the old place again, which is empty now.
                out.rmdir()


def publish(staged: Path, folder: Path) -> None:
    """All or nothing. An earlier result's files go; any others stay."""
    earlier = read_run(folder).get("files", ())
    present = (file.relative_to(folder).as_posix() for file in folder.rglob("*"))
    with atomic_folder(folder, obsolete=[name for name in present if name in earlier]) as new:
        for child in list(staged.iterdir()):
            shutil.move(child, new)
        staged.rmdir()


def atlas_digest(atlas: Atlas) -> str:
    return digest(atlas_to_json(atlas))


def perform(task: Task, staging: Staging) -> Path | str:
    """The folder in which the result waits, or why there is none."""
    try:
        staging.check_wanted()
        # Whatever concerns the user is in the result, or was said before the work began.
        with warnings.catch_warnings(action="ignore"):
            renamed = task.verdict and _renamed(task, task.verdict)
            result, stack, receipt = renamed or _segmented(task, staging)
            staged = staging.new_folder()
            options = task.entry.options
            subject = replace(options.subject, name=task.folder.name)
            replace(options, subject=subject).write(result, staged, stack)
        write_receipt(replace(receipt, run=digest(read_run(staged))), staged)
        return staged
    except InputError as error:
        return str(error)
    except MemoryError:
        return Notice("Out of memory. Crop the stack to the worm, or lower ", Remedy("jobs"), ".")
    except Exception as error:
        # As text: an error that Dask cannot carry back would leave the batch waiting for ever.
        return f"It could not be segmented ({error!r}). Run `segment` on it to see the details."


def _segmented(task: Task, staging: Staging) -> tuple[Result, Stack, Receipt]:
    path, options = task.entry.path, task.entry.options
    atlas = load_atlas(options.atlas, options.settings.region)
    if describe_options(options, atlas_digest(atlas)) != (task.asked, task.program):
        raise InputError(
            "The worker has another version of the atlas or of napari-sinkhorn-seg. Give the "
            "workers the same environment as this command, and run it again."
        )
    before = modified(path) if path.exists() else []
    stack = options.read(path, alone=task.entry.alone)
    if modified(path) != before:
        raise InputError(f"{path.name} changed as it was read. Let it finish copying, and rerun.")
    notices: list[str] = []
    with collected_warnings(notices.append):
        start = options.start_from(stack)
    stack = replace(stack, notices=(*stack.notices, *notices))
    result = segment(
        stack, atlas, options.settings, progress=lambda *_: staging.check_wanted(), **start
    )
    evidence = float(result.naming.right_log_odds) if result.naming else 0.0
    receipt = Receipt(asked=task.asked, program=task.program, modified=before, evidence=evidence)
    return result, stack, receipt


def _renamed(task: Task, verdict: Verdict) -> tuple[Result, None, Receipt] | None:
    receipt = read_receipt(task.folder)
    if not receipt or not verdict.hand:
        return None
    result = apply_edit(load_result(task.folder), SetHandedness(verdict.hand))
    naming = result.naming and replace(result.naming, handedness_probability=verdict.probability)
    # No person has touched it, so a later run may replace it.
    result = replace(result, naming=naming, edited=False)
    return result, None, replace(receipt, pooled=verdict.hand)
