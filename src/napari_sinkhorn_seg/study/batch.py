"""A run over many stacks: decide what each needs, have it done, and write the summary."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from napari_sinkhorn_seg.errors import InputError, collected_warnings
from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.io.atomic import check_writable
from napari_sinkhorn_seg.io.exports.nwb import check_nwb_installed
from napari_sinkhorn_seg.store.results import has_corrections, read_run
from napari_sinkhorn_seg.study.inputs import assign_folders, collect
from napari_sinkhorn_seg.study.options import Entry, Options
from napari_sinkhorn_seg.study.pooling import Verdict, describe_pool, pool
from napari_sinkhorn_seg.study.receipt import describe_options, read_receipt
from napari_sinkhorn_seg.study.summary import REPORT, result_folders, write_study
from napari_sinkhorn_seg.study.task import Staging, Task, atlas_digest, open_staging, publish
from napari_sinkhorn_seg.study.worm import Remarks

if TYPE_CHECKING:
    from napari_sinkhorn_seg.study.cluster import Workers

Progress = Callable[[float, str], None]
Tell = Callable[[str, str], None]

_CHECK_HAND = "It is left as it is. Check its hand: if that is wrong, so is every L and R."
_MOVE_IT = "Move it away to segment the stack again."


@dataclass(frozen=True)
class Outcome:
    """`fates` has for each worm "done", "already done", "kept as corrected" or "failed"."""

    fates: dict[str, str]
    notes: list[str]
    report: Path

    @property
    def failed(self) -> list[str]:
        return [name for name, fate in self.fates.items() if fate == "failed"]

    @property
    def tally(self) -> str:
        counts = Counter(self.fates.values()).most_common()
        return ", ".join(f"{count} {fate}" for fate, count in counts) + "."


def run_study(
    inputs: Sequence[str | Path],
    out: Path,
    options: Options,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    pool: bool = False,
    progress: Progress = lambda share, stage: None,
    tell: Tell = lambda kind, text: None,
) -> Outcome:
    """Bring the study in `out` up to date. A fault in the inputs is refused before any work.

    Args:
        inputs: stacks, folders of stacks, and tables of stacks.
        jobs: how many stacks at once on this computer; by default, as cores and memory allow.
        scheduler: the address of a Dask cluster to use instead.
        pool: weigh the handedness of each microscope's stacks together.
        progress: called often, with the share done and the stage. Raise from it to cancel: the
            finished worms stay, and the tables list them.
        tell: called with a kind ("done", "note", "warning" or "error") and a message.
    """
    check_writable(out)
    if options.nwb:
        check_nwb_installed()
    if options.atlas:
        options = replace(options, atlas=str(Path(options.atlas).resolve()))
    with collected_warnings(partial(tell, "warning")):
        batch = _Batch(out, assign_folders(collect(inputs, options), out), progress, tell)
    try:
        with open_staging(out) as staging, ExitStack() as cleanup:

            @cache
            def workers() -> "Workers":
                from napari_sinkhorn_seg.study.cluster import connect

                tasks = due or [*batch.tasks.values()]
                connected = cleanup.enter_context(connect(jobs, scheduler, tasks))
                cleanup.callback(staging.withdraw)  # Before the cluster closes and waits for them.
                return connected

            due = batch.due(keep_pooled=pool)
            batch.perform(due, workers, staging, "Segmenting")
            if pool:
                batch.perform(batch.pool_handedness(), workers, staging, "Pooling handedness")
    except BaseException:
        if "done" in batch.fates.values():
            with suppress(InputError):
                batch.conclude()
        raise
    batch.compare_scans()
    return batch.conclude()


class _Batch:
    """The stacks by the name of their folder, and what has become of each."""

    def __init__(self, out: Path, entries: dict[str, Entry], progress: Progress, tell: Tell):
        digest_of = cache(lambda path, region: atlas_digest(load_atlas(path, region)))
        self.out, self.progress, self.tell = out, progress, tell
        self.tasks = {}
        for name, entry in entries.items():
            atlas = digest_of(entry.options.atlas, entry.options.settings.region)
            described = describe_options(entry.options, atlas)
            self.tasks[name] = Task(entry, out.resolve() / name, *described)
        self.remarks = {name: Remarks(str(e.path), e.group) for name, e in entries.items()}
        self.fates = dict.fromkeys(entries, "already done")
        self.notes: list[str] = []

    def due(self, *, keep_pooled: bool) -> list[Task]:
        """The tasks whose result is missing or out of date, and holds no corrections."""
        due = []
        for name, task in self.tasks.items():
            self.progress(0, f"Checking {name}")
            receipt = read_receipt(task.folder)
            changed = receipt is not None and not (
                receipt.same_choices(task.asked) and receipt.same_stack(task.entry, task.folder)
            )
            if changed:
                self.remarks[name].outdated = "its stack or settings have changed"
            if has_corrections(task.folder):
                self.fates[name] = "kept as corrected"
                if changed:
                    self._warn(
                        name,
                        "Its stack or its settings have changed, but its folder holds corrections "
                        f"and was kept. {_MOVE_IT}",
                    )
            elif changed or not (
                receipt
                and (receipt.asked, receipt.program) == (task.asked, task.program)
                and (keep_pooled or not receipt.pooled)
                and receipt.is_intact(task.folder)
            ):
                due.append(task)
        return due

    def perform(
        self, tasks: list[Task], workers: Callable[[], "Workers"], staging: Staging, title: str
    ) -> None:
        if not tasks:
            return
        from napari_sinkhorn_seg.study.cluster import outcomes

        done = 0

        def waiting(note: str) -> None:
            if note:
                self.tell("note", note)
            self.progress(done / len(tasks), f"{title}: {done} of {len(tasks)} done")

        waiting("")
        for task, outcome in outcomes(workers(), tasks, staging, waiting):
            self._accept(task, outcome)
            done, name = done + 1, task.folder.name
            self.tell("done", f"[{done}/{len(tasks)}] {name}: {self.fates[name]}")
            waiting("")

    def pool_handedness(self) -> list[Task]:
        """Flag the stacks that disagree; return the tasks for those whose hand must change."""
        microscopes: dict[str, dict[str, float]] = {}
        for name, task in self.tasks.items():
            if self.fates[name] != "failed" and (evidence := _evidence(task.folder)) is not None:
                microscopes.setdefault(task.entry.microscope, {})[name] = evidence
        due = []
        for microscope, stacks in microscopes.items():
            odds = list(stacks.values())
            where = f" of {microscope}" if microscope else ""
            self.notes.append(f"Pooled handedness{where}: {describe_pool(odds)}.")
            for name, verdict in zip(stacks, pool(odds), strict=True):
                due += self._follow(self.tasks[name], verdict)
        return due

    def compare_scans(self) -> None:
        """Warn where stacks that were given one hand were scanned in opposite directions."""
        scans: dict[tuple[str, str], dict[str, list[str]]] = {}
        for name, task in self.tasks.items():
            hand: str = task.entry.options.settings.handedness
            direction = read_run(task.folder).get("input", {}).get("z_scan")
            if direction and hand != "auto":
                alike = scans.setdefault((task.entry.microscope, hand), {})
                alike.setdefault(direction, []).append(name)
        for (_, hand), by_direction in scans.items():
            (usual, most), *others = sorted(by_direction.items(), key=lambda item: -len(item[1]))
            for direction, names in others:
                for name in names:
                    self.remarks[name].disagrees = True
                    self._warn(
                        name,
                        f"Its z scan ran {direction} and that of {most[0]} ran {usual}, yet both "
                        f"are set as {hand}-handed. A reversed scan swaps every L and R: give "
                        "each its own handedness in a table of stacks, or leave it on auto.",
                    )

    def conclude(self) -> Outcome:
        present = (folder.name for folder in result_folders(self.out))
        if earlier := [name for name in present if name not in self.tasks]:
            self.notes.append(
                f"Also in the tables, from earlier runs: {', '.join(earlier)}. "
                "To leave a worm out, move its folder away."
            )
        with collected_warnings(partial(self.tell, "warning")):
            worms = write_study(self.out, self.remarks, self.notes)
        for worm in worms:
            if worm.unreadable:
                self.fates[worm.name] = "failed"
                self.tell("error", f"{worm.folder}: {worm.unreadable}")
        return Outcome(self.fates, self.notes, self.out / REPORT)

    def _accept(self, task: Task, outcome: Path | str) -> None:
        name = task.folder.name
        remarks = self.remarks[name]
        try:
            if isinstance(outcome, str):
                raise InputError(outcome)
            if has_corrections(task.folder):  # They were exported while the worker ran.
                self.fates[name] = "kept as corrected"
                return
            task.entry.options.check_replaceable(task.folder, _MOVE_IT)
            publish(outcome, task.folder)
            self.fates[name], remarks.outdated = "done", ""
        except InputError as error:
            self.fates[name] = "failed"
            remarks.failure, remarks.outdated = str(error), "its last run failed"
            self.tell("error", f"{task.entry.path}: {error}")

    def _follow(self, task: Task, verdict: Verdict) -> list[Task]:
        name, receipt = task.folder.name, read_receipt(task.folder)
        pooled = receipt and receipt.pooled
        if has_corrections(task.folder) and verdict.hand != pooled:
            verdict, pooled = replace(verdict, hand=None), None
        self.remarks[name].disagrees = verdict.disagrees
        if verdict.conflict:
            outcome = f"It is named as {verdict.hand}-handed." if verdict.hand else _CHECK_HAND
            self._warn(name, f"{verdict.conflict} {outcome}")
        return [replace(task, verdict=verdict)] if verdict.hand != pooled else []

    def _warn(self, name: str, text: str) -> None:
        self.remarks[name].warnings.append(text)
        self.tell("warning", f"{name}: {text}")


def _evidence(folder: Path) -> float | None:
    """A stack's own log odds of being right-handed: infinite if a person has set its hand."""
    run, receipt = read_run(folder), read_receipt(folder)
    if not run.get("handedness"):
        return None
    hand = run["settings"]["handedness"]
    if hand == "auto":
        return run["right_log_odds"]
    if receipt and receipt.pooled == hand:
        return receipt.evidence
    return float("inf" if hand == "right" else "-inf")
