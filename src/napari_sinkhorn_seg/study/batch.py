"""A run over many stacks: decide what each needs, have it done, and write the summary."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from napari_sinkhorn_seg.errors import InputError, Notice, Remedy, collected_warnings
from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.io.atomic import check_writable
from napari_sinkhorn_seg.io.exports.nwb import NO_SEX, check_nwb_installed
from napari_sinkhorn_seg.store.results import has_corrections, has_unsaved, read_run
from napari_sinkhorn_seg.study.declaring import follow_declarations
from napari_sinkhorn_seg.study.design import Declaration
from napari_sinkhorn_seg.study.findings import Findings
from napari_sinkhorn_seg.study.groups import folder_groups
from napari_sinkhorn_seg.study.inputs import assign_folders, collect
from napari_sinkhorn_seg.study.options import Entry, Options
from napari_sinkhorn_seg.study.pooling import Verdict, describe_pool, pool
from napari_sinkhorn_seg.study.receipt import describe_options, read_receipt
from napari_sinkhorn_seg.study.record import Record, changing, read_record
from napari_sinkhorn_seg.study.summary import REPORT, result_folders, write_study
from napari_sinkhorn_seg.study.task import Staging, Task, atlas_digest, open_staging, publish
from napari_sinkhorn_seg.study.worm import Listing

if TYPE_CHECKING:
    from napari_sinkhorn_seg.study.cluster import Workers

Progress = Callable[[float, str], None]
Tell = Callable[[str, str], None]

_CHECK_HAND = "It is left as it is. Check its hand: if that is wrong, so is every L and R."
_MOVE_IT = "Move it away to segment the stack again."


@dataclass(frozen=True)
class Outcome:
    """`outcomes` has for each worm "done", "already done", "kept as corrected" or "failed"."""

    outcomes: dict[str, str]
    notes: list[str]
    findings: Findings
    report: Path

    @property
    def failed(self) -> list[str]:
        return [name for name, outcome in self.outcomes.items() if outcome == "failed"]

    @property
    def tally(self) -> str:
        counts = Counter(self.outcomes.values()).most_common()
        return ", ".join(f"{count} {outcome}" for outcome, count in counts) + "."


def run_study(
    inputs: Sequence[str | Path],
    out: Path,
    options: Options,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    pool: bool = False,
    control: str | None = None,
    declarations: Sequence[Declaration] = (),
    group_by_folder: bool = False,
    progress: Progress = lambda share, stage: None,
    tell: Tell = lambda kind, text: None,
) -> Outcome:
    """Bring the study in `out` up to date. A fault in the inputs is refused before any work.

    Args:
        inputs: stacks, folders of stacks, and tables of stacks.
        jobs: how many stacks at once on this computer; by default, as cores and memory allow.
        scheduler: the address of a Dask cluster to use instead.
        pool: weigh the handedness of each microscope's stacks together.
        control: the group that the others are compared with. None keeps the study's; "" clears it.
        declarations: decisions on fates, to add to the study's.
        group_by_folder: take the groups from the names of the stacks' folders.
        progress: called often, with the share done and the stage. Raise from it to cancel: the
            finished worms stay, and the tables list them.
        tell: called with a kind ("done", "note", "warning" or "error") and a message.
    """
    check_writable(out)
    if options.nwb:
        check_nwb_installed()
    if options.atlas:
        options = replace(options, atlas=str(Path(options.atlas).resolve()))
    left_out: list[str] = []
    with collected_warnings(partial(tell, "warning")):
        entries = assign_folders(collect(inputs, options, left_out.append), out)
        batch = _Batch(out, entries, left_out, progress, tell)
        batch.plan(control, declarations, group_by_folder=group_by_folder)
    for text in left_out:
        tell("warning", text)
    if any(entry.options.nwb and not entry.options.subject.sex for entry in entries.values()):
        tell("warning", NO_SEX)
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
        if "done" in batch.outcomes.values():
            with suppress(InputError):
                batch.record()
                batch.conclude()
        raise
    batch.compare_scans()
    batch.record()
    try:
        with collected_warnings(partial(tell, "warning")):
            follow_declarations(out, progress)
    finally:
        outcome = batch.conclude()
    return outcome


class _Batch:
    """The stacks by the name of their folder, and what has become of each."""

    def __init__(
        self,
        out: Path,
        entries: dict[str, Entry],
        left_out: list[str],
        progress: Progress,
        tell: Tell,
    ) -> None:
        self.out, self.left_out, self.progress, self.tell = out, left_out, progress, tell
        self.tasks: dict[str, Task] = {}
        self.neurons: set[str] = set()

        @cache
        def digest_of(path: str | None, region: str) -> str:
            atlas = load_atlas(path, region)
            self.neurons.update(atlas.names)
            return atlas_digest(atlas)

        for name, entry in entries.items():
            atlas = digest_of(entry.options.atlas, entry.options.settings.region)
            described = describe_options(entry.options, atlas)
            self.tasks[name] = Task(entry, out.resolve() / name, *described)
        self.listings = {name: Listing(str(entry.path)) for name, entry in entries.items()}
        self.outcomes = dict.fromkeys(entries, "already done")
        self.notes: list[str] = []
        self._by_folder: dict[str, str] = {}
        self._control: str | None = None
        self._declarations: Sequence[Declaration] = ()

    def plan(
        self, control: str | None, declarations: Sequence[Declaration], *, group_by_folder: bool
    ) -> None:
        """Check the groups, the control and the declarations, which `record` will store."""
        record = self._entered(read_record(self.out))
        ways = folder_groups({name: each.stack for name, each in self.listings.items()})
        asked = {control or "", *(each.group for each in declarations)} - {""}
        fitting = [way for way in ways if asked <= set(way.values())]
        if group_by_folder and not ways:
            raise InputError(
                "The stacks' folders give no groups. Put each group's stacks into a folder of its "
                "name, or list them in a table with a column group."
            )
        if group_by_folder or (asked and ways and not any(record.groups)):
            self._by_folder = (fitting or ways)[0]
            names = ", ".join(sorted(set(self._by_folder.values())))
            self.notes.append(f"The groups are the stacks' folders: {names}.")
        elif ways and not any(record.groups):
            names = ", ".join(sorted(set(ways[0].values())))
            offer = f"The stacks lie in the folders {names}. To make those the groups, use "
            self.notes.append(Notice(offer, Remedy("group_by_folder"), "."))
        self._control, self._declarations = control, declarations
        self._entered(read_record(self.out))

    def record(self) -> None:
        """Store what this batch has to say. It holds until another speaks of the same worm."""
        present = (folder.name for folder in result_folders(self.out))
        if earlier := [name for name in present if name not in self.tasks]:
            self.notes.append(
                f"Also in the tables, from earlier runs: {', '.join(earlier)}. "
                "To leave a worm out, move its folder away."
            )
        with collected_warnings(partial(self.tell, "warning")), changing(self.out) as record:
            self._entered(record)

    def _entered(self, record: Record) -> Record:
        """`record`, changed in place by what this batch knows so far."""
        earlier = record.listings
        record.listings = {
            name: said for name, said in earlier.items() if (self.out / name).is_dir()
        }
        for name, listing in self.listings.items():
            before, listed = earlier.get(name, Listing()), self.tasks[name].entry.group
            listed = before.listed_group if listed is None else listed
            group = before.group if listed == before.listed_group else listed
            group = self._by_folder.get(name, group)
            record.listings[name] = replace(listing, group=group, listed_group=listed)
        record.notes, record.left_out = self.notes, self.left_out
        if self._control is not None:
            record.design = record.design.with_control(self._control, record.groups)
        for declaration in self._declarations:
            record.design = record.design.declaring(declaration, record.groups, self.neurons)
        return record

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
                self.listings[name].outdated = "its stack or settings have changed"
            if _holds_work(task.folder):
                self.outcomes[name] = "kept as corrected"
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
            if not staging.ticket.exists():
                raise InputError(
                    f"{self.out} was renamed or moved while the batch ran. The finished worms are "
                    "in it. Run the batch again, into its new place."
                )
            self._accept(task, outcome)
            done, name = done + 1, task.folder.name
            self.tell("done", f"[{done}/{len(tasks)}] {name}: {self.outcomes[name]}")
            waiting("")

    def pool_handedness(self) -> list[Task]:
        """Flag the stacks that disagree; return the tasks for those whose hand must change."""
        microscopes: dict[str, dict[str, float]] = {}
        for name, task in self.tasks.items():
            if self.outcomes[name] != "failed" and (evidence := _evidence(task.folder)) is not None:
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
                    self.listings[name].disagrees = True
                    self._warn(
                        name,
                        f"Its z scan ran {direction} and that of {most[0]} ran {usual}, yet both "
                        f"are set as {hand}-handed. A reversed scan swaps every L and R: give "
                        "each its own handedness in a table of stacks, or leave it on auto.",
                    )

    def conclude(self) -> Outcome:
        with collected_warnings(partial(self.tell, "warning")):
            findings = write_study(self.out)
        for worm in findings.worms:
            if worm.unreadable:
                self.outcomes[worm.name] = "failed"
                self.tell("error", f"{worm.folder}: {worm.unreadable}")
        return Outcome(self.outcomes, self.notes, findings, self.out / REPORT)

    def _accept(self, task: Task, outcome: Path | str) -> None:
        name = task.folder.name
        listing = self.listings[name]
        try:
            if isinstance(outcome, str):
                raise InputError(outcome)
            if _holds_work(task.folder):  # It was done while the worker ran.
                self.outcomes[name] = "kept as corrected"
                return
            task.entry.options.check_replaceable(task.folder, _MOVE_IT)
            publish(outcome, task.folder)
            self.outcomes[name], listing.outdated = "done", ""
        except InputError as error:
            self.outcomes[name] = "failed"
            listing.failure, listing.outdated = str(error), "its last run failed"
            self.tell("error", Notice(f"{task.entry.path}: ", error))

    def _follow(self, task: Task, verdict: Verdict) -> list[Task]:
        name, receipt = task.folder.name, read_receipt(task.folder)
        pooled = receipt and receipt.pooled
        if _holds_work(task.folder) and verdict.hand != pooled:
            verdict, pooled = replace(verdict, hand=None), None
        self.listings[name].disagrees = verdict.disagrees
        if verdict.conflict:
            outcome = f"It is named as {verdict.hand}-handed." if verdict.hand else _CHECK_HAND
            self._warn(name, f"{verdict.conflict} {outcome}")
        return [replace(task, verdict=verdict)] if verdict.hand != pooled else []

    def _warn(self, name: str, text: str) -> None:
        self.listings[name].warnings.append(text)
        self.tell("warning", f"{name}: {text}")


def _holds_work(folder: Path) -> bool:
    return has_corrections(folder) or has_unsaved(folder)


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
