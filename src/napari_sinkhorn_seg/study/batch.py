"""A run over many stacks: decide what each needs, have it done, and write the summary."""

import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from napari_sinkhorn_seg.cli.console import complain, say, warnings_after_success
from napari_sinkhorn_seg.cli.options import Options
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atlases.atlas_file import load_atlas
from napari_sinkhorn_seg.io.atomic import check_writable
from napari_sinkhorn_seg.store.results import check_replaceable, has_corrections, read_run
from napari_sinkhorn_seg.study import freshness
from napari_sinkhorn_seg.study.drafts import Drafts, open_drafts, publish
from napari_sinkhorn_seg.study.entry import Entry
from napari_sinkhorn_seg.study.files import REPORT, result_folders, write_study
from napari_sinkhorn_seg.study.folders import assign_folders
from napari_sinkhorn_seg.study.inputs import collect
from napari_sinkhorn_seg.study.pooling import Verdict, describe_pool, pool
from napari_sinkhorn_seg.study.receipt import read_receipt
from napari_sinkhorn_seg.study.task import Task
from napari_sinkhorn_seg.study.worm import Remarks

if TYPE_CHECKING:
    from distributed import Client

_SOME_FAILED = 1
_CHECK_HAND = "It is left as it is. Check its hand: if that is wrong, so is every L and R."
_MOVE_IT = "Move it away to segment the stack again."


def run_study(
    arguments: Sequence[str],
    out: Path,
    options: Options,
    *,
    jobs: int | None,
    scheduler: str | None,
    pool: bool,
) -> int:
    """The exit status. Whatever is wrong with the command or a table is refused before any work."""
    check_writable(out)
    if options.atlas:
        options = replace(options, atlas=str(Path(options.atlas).resolve()))
    with warnings_after_success():
        study = _Study(out, assign_folders(collect(arguments, options), out))

    with open_drafts(out) as drafts, ExitStack() as cleanup:

        @cache
        def client() -> "Client":
            from napari_sinkhorn_seg.study.cluster import connect

            connected = cleanup.enter_context(connect(jobs, scheduler, len(due or study.tasks)))
            cleanup.callback(drafts.withdraw)  # Before the cluster closes and waits for them.
            return connected

        due = study.due(keep_pooled=pool)
        study.perform(due, client, drafts, "Segmenting")
        if pool:
            study.perform(study.pool_handedness(), client, drafts, "Pooling handedness")
    return study.conclude()


class _Study:
    """The stacks by the name of their folder, and what has become of each."""

    def __init__(self, out: Path, entries: dict[str, Entry]) -> None:
        digest = cache(lambda path, region: freshness.atlas_digest(load_atlas(path, region)))
        self.out = out
        self.tasks = {
            name: Task(
                entry,
                out.resolve() / name,
                freshness.describe_options(
                    entry.options, digest(entry.options.atlas, entry.options.region)
                ),
            )
            for name, entry in entries.items()
        }
        self.remarks = {name: Remarks(str(entry.path)) for name, entry in entries.items()}
        self.fates = dict.fromkeys(entries, "already done")
        self.notes: list[str] = []

    def due(self, *, keep_pooled: bool) -> list[Task]:
        due = []
        for name, task in self.tasks.items():
            receipt = read_receipt(task.folder)
            same = (
                receipt is not None
                and receipt.options == task.options
                and freshness.same_stack(receipt, task.entry.path)
            )
            if has_corrections(task.folder):
                self.fates[name] = "kept as corrected"
                if receipt and not same:
                    self._warn(
                        name,
                        "Its stack or its settings have changed, but its folder holds corrections "
                        f"and was kept. {_MOVE_IT}",
                    )
            elif not (
                receipt
                and same
                and (keep_pooled or not receipt.pooled)
                and freshness.is_intact(receipt, task.folder)
            ):
                due.append(task)
        return due

    def perform(
        self, tasks: list[Task], client: Callable[[], "Client"], drafts: Drafts, title: str
    ) -> None:
        if not tasks:
            return
        from napari_sinkhorn_seg.study.cluster import outcomes

        ended = outcomes(client(), tasks, drafts)
        with tqdm(desc=title, total=len(tasks), unit="stack", leave=False, disable=None) as bar:
            for done, (task, outcome) in enumerate(ended, 1):
                with bar.external_write_mode(sys.stderr):
                    self._accept(task, outcome)
                    name = task.folder.name
                    fate = self.fates[name]
                    say(f"[{done}/{len(tasks)}] {name}: {fate}")
                bar.update()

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

    def conclude(self) -> int:
        earlier = [folder.name for folder in result_folders(self.out)]
        if earlier := [name for name in earlier if name not in self.tasks]:
            self.notes.append(
                f"Also in the tables, from earlier runs: {', '.join(earlier)}. "
                "To leave a worm out, move its folder away."
            )
        with warnings_after_success():
            unreadable = write_study(self.out, self.remarks, self.notes)
        for name, failure in unreadable.items():
            self.fates[name] = "failed"
            complain("error", f"{self.out / name}: {failure}")
        for note in self.notes:
            say(note)
        tally = Counter(self.fates.values())
        say(", ".join(f"{count} {fate}" for fate, count in tally.most_common()) + ".")
        if failed := [name for name, fate in self.fates.items() if fate == "failed"]:
            say(f"Failed: {', '.join(failed)}")
        say(f"Open {self.out / REPORT}")
        return _SOME_FAILED if failed else 0

    def _accept(self, task: Task, outcome: Path | str) -> None:
        name = task.folder.name
        try:
            if isinstance(outcome, str):
                raise InputError(outcome)
            if has_corrections(task.folder):  # They were exported while the worker ran.
                self.fates[name] = "kept as corrected"
                return
            check_replaceable(task.folder, _MOVE_IT, neuropal_id=task.entry.options.neuropal_id)
            publish(outcome, task.folder)
            self.fates[name] = "done"
        except InputError as error:
            self.fates[name] = "failed"
            self.remarks[name].failure = str(error)
            complain("error", f"{task.entry.path}: {error}")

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
        complain("warning", f"{name}: {text}")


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
