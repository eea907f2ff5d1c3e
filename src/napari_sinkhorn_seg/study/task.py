"""What a worker does with one stack."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

from napari_sinkhorn_seg.cli.segment import read_input, write_output
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atlases.atlas_file import load_atlas
from napari_sinkhorn_seg.pipeline.edits import SetHandedness, apply_edit
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.store.results import load_result
from napari_sinkhorn_seg.study import freshness
from napari_sinkhorn_seg.study.drafts import Drafts
from napari_sinkhorn_seg.study.entry import Entry
from napari_sinkhorn_seg.study.pooling import Verdict
from napari_sinkhorn_seg.study.receipt import Receipt, read_receipt, write_receipt


@dataclass(frozen=True)
class Task:
    """Segment a stack or, if `verdict` has a hand, rename the result in `folder` for that hand.

    `options` is as `freshness.describe_options` gave them where the command runs.
    """

    entry: Entry
    folder: Path
    options: dict[str, object]
    verdict: Verdict | None = None


def perform(task: Task, drafts: Drafts) -> Path | str:
    """The draft of the result, or why there is none."""
    try:
        drafts.check_wanted()
        # Whatever concerns the user is in the result, or was said before the work began.
        with warnings.catch_warnings(action="ignore"):
            renamed = task.verdict and _renamed(task.folder, task.verdict)
            result, receipt = renamed or _segmented(task, drafts)
            draft = drafts.new()
            write_output(result, draft, task.entry.options)
        write_receipt(replace(receipt, run=freshness.run_digest(draft)), draft)
        return draft
    except InputError as error:
        return str(error)
    except MemoryError:
        return "Out of memory. Run fewer --jobs, or crop the stack to the worm."
    except Exception as error:
        # As text: an error that Dask cannot carry back would leave the command waiting for ever.
        return f"It could not be segmented ({error!r}). Run `segment` on it to see the details."


def _segmented(task: Task, drafts: Drafts) -> tuple[Result, Receipt]:
    path, options = task.entry.path, task.entry.options
    atlas = load_atlas(options.atlas, options.region)
    if freshness.describe_options(options, freshness.atlas_digest(atlas)) != task.options:
        raise InputError(
            "The worker has another version of the atlas or of napari-sinkhorn-seg. Give the "
            "workers the same environment as this command, and run it again."
        )
    stamp = freshness.stack_stamp(path) if path.exists() else ""
    stack = read_input(path, options)
    digest = freshness.stack_digest(path)
    if freshness.stack_stamp(path) != stamp:
        raise InputError(f"{path.name} changed as it was read. Let it finish copying, and rerun.")
    result = segment(stack, atlas, options.settings, progress=lambda *_: drafts.check_wanted())
    evidence = float(result.naming.right_log_odds) if result.naming else 0.0
    return result, Receipt(stack=digest, stamp=stamp, options=task.options, evidence=evidence)


def _renamed(folder: Path, verdict: Verdict) -> tuple[Result, Receipt] | None:
    receipt = read_receipt(folder)
    if not receipt or not verdict.hand:
        return None
    result = apply_edit(load_result(folder), SetHandedness(verdict.hand))
    naming = result.naming and replace(result.naming, handedness_probability=verdict.probability)
    # No person has touched it, so a later run may replace it.
    return replace(result, naming=naming, edited=False), replace(receipt, pooled=verdict.hand)
