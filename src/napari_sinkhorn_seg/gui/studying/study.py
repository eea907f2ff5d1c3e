"""The open study: its worms, moving from one to the next, its batch, and decisions about it."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

from qtpy.QtCore import QObject, Qt, Signal

from napari_sinkhorn_seg.errors import InputError, collected_warnings
from napari_sinkhorn_seg.gui.common.dialogs import Message, explain, in_dock_terms, plural
from napari_sinkhorn_seg.gui.common.jobs import Jobs, Progress
from napari_sinkhorn_seg.gui.keeping.study_worm import saved_message
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.gui.opening.reopening import open_results
from napari_sinkhorn_seg.store.bookmark import Bookmark
from napari_sinkhorn_seg.study.batch import run_study
from napari_sinkhorn_seg.study.declaring import follow_declarations
from napari_sinkhorn_seg.study.design import Design
from napari_sinkhorn_seg.study.findings import Findings
from napari_sinkhorn_seg.study.options import Options
from napari_sinkhorn_seg.study.receipt import digest
from napari_sinkhorn_seg.study.record import Record, changing, is_study
from napari_sinkhorn_seg.study.summary import read_findings, refresh
from napari_sinkhorn_seg.study.worm import Worm

_MOST_PROBLEMS_SHOWN = 2  # The list and the report have the rest.
_SHORTEST_TELLING_NAME = 2  # A worm called "a" gives no group away, and its name is a word.


class Study(QObject):
    """There is one for each workspace: get it with `of`.

    Attributes:
        findings: of the study as it was last listed; with no worms until one is opened.
        aliases: what each worm is called while the study is blind, by its name; otherwise empty.
    """

    changed = Signal()
    opened = Signal()
    _batch_ended = Signal(object)

    @classmethod
    def of(cls, space: Workspace) -> "Study":
        return space.findChild(cls) or cls(space)

    def __init__(self, space: Workspace) -> None:
        super().__init__(space)
        self.space = space
        self.findings = Findings([], Design())
        self.aliases: dict[str, str] = {}
        self.listing = Jobs(space.parent(), space.say)
        self._bookmark: Bookmark | None = None
        self._saved: set[str] = set()
        self._wanted_label: tuple[str, int] | None = None
        space.disguise.rewrite = self.disguise
        space.study_chosen.connect(self.open)
        space.result_opened.connect(self._follow_result)
        space.exported.connect(self._follow_worm)
        space.unsaved_changed.connect(self._follow_worm)
        self._batch_ended.connect(self.open, Qt.ConnectionType.QueuedConnection)

    @property
    def folder(self) -> Path | None:
        """Where the study is now, even if it was renamed; or else where it was last seen."""
        return (self._bookmark.find() or self._bookmark.path) if self._bookmark else None

    @property
    def worms(self) -> list[Worm]:
        """Most in need of review first; while blind, in an order that gives nothing away."""
        return sorted(self.findings.worms, key=lambda worm: digest(worm.name) * bool(self.aliases))

    @property
    def open_worm(self) -> Path | None:
        """The result folder of the worm in the window; None if that is of no study."""
        return self.space.saver.storage.worm if self.space.saver else None

    def open(self, folder: Path) -> None:
        if is_study(folder):
            self._list(folder.resolve(), then=self.opened.emit)

    def review(self, worm: Worm, label: int | None = None) -> None:
        """Open the worm, and go to its nucleus `label`."""
        if not worm.has_result or worm.unreadable:
            self.space.say(Message(f"{worm.name} has no result. {worm.failure}", "error"))
        elif self.folder:
            self._wanted_label = (worm.name, label) if label else None
            if not label or self.open_worm != self.folder / worm.name:
                open_results(self.space, self.folder / worm.name)
            elif not self.space.jobs.busy:  # Else it is being opened again just now.
                self._follow_result()

    def save_and_next(self) -> None:
        """Write the open worm into its folder, then open the one that most needs review."""
        self.space.save_worm(self._go_on)

    def decide(self, change: Callable[[Record], object]) -> None:
        """Store a change of the record at once. `catch_up` brings the worms and tables in line."""
        if not (folder := self.folder):
            return
        with changing(folder) as record:
            change(record)
        listings = record.listings
        worms = [replace(w, listing=listings.get(w.name, w.listing)) for w in self.findings.worms]
        self.listing.cancel()
        self._show(folder, Findings(worms, record.design))

    def set_blind(self, blind: bool) -> None:
        def change(record: Record) -> None:
            record.design = replace(record.design, blind=blind)

        try:
            self.decide(change)
        except InputError as error:
            self.space.say(explain(error))
            self.changed.emit()

    def catch_up(self, then: Callable[[], object] | None = None) -> None:
        """Name the worms with their groups' changes, and write the tables and the report again."""
        if not (folder := self.folder):
            return

        def done(renamed: list[str], notices: list[str]) -> None:
            news = f"Named {plural(len(renamed), 'worm')} again. " * bool(renamed)
            message = Message.of(f"{news}The tables and the report are up to date.", notices)
            self.space.say(message)
            self._reopen(renamed, message)
            if then:
                then()

        self._update(folder, done, always_write=True)

    def run_batch(self, stacks: Path, out: Path, options: Options, *, pool: bool) -> None:
        """`stacks` is a folder of stacks, or a table of them."""
        problems: list[str] = []

        def tell(kind: str, text: str) -> None:
            if kind in ("warning", "error"):
                problems.append(text)

        def work(progress: Progress) -> str:
            try:
                outcome = run_study([stacks], out, options, pool=pool, progress=progress, tell=tell)
            finally:
                self._batch_ended.emit(out)  # After Cancel too: the finished worms stay.
            return f"Stacks: {outcome.tally}".replace(" done", " segmented")

        def report(tally: str) -> None:
            shown, more = problems[:_MOST_PROBLEMS_SHOWN], len(problems) - _MOST_PROBLEMS_SHOWN
            shown += [f"And {more} more, which the report lists."] if more > 0 else []
            self.space.say(Message.of(tally, shown))

        self.space.jobs.start("Starting the batch", work, report)

    def disguise(self, text: str) -> str:
        """With each worm's alias in place of its name, and of its stack's."""
        known: dict[str, str] = {}
        for worm in self.findings.worms if self.aliases else ():
            stack = PureWindowsPath(worm.stack)
            known |= dict.fromkeys((worm.stack, stack.name, stack.stem), self.aliases[worm.name])
        known |= self.aliases
        if (
            self.open_worm
            and (alias := self.aliases.get(self.open_worm.name))
            and self.space.screen
        ):
            # Stacks in different folders may share a name. The open one is the one meant.
            stack = PureWindowsPath(self.space.screen.session.result.origin.path)
            known |= dict.fromkeys((stack.name, stack.stem), alias)
        names = sorted(
            (n for n in known if len(n) >= _SHORTEST_TELLING_NAME), key=len, reverse=True
        )
        if not names:
            return text
        pattern = "|".join(map(re.escape, names))
        return re.sub(rf"(?<!\w)({pattern})(?!\w)", lambda m: known[m[0]], in_dock_terms(text))

    def _go_on(self, folder: Path, notices: list[str]) -> None:
        def open_next(renamed: list[str], later: list[str]) -> None:
            self._saved.add(folder.name)
            left = [w for w in self.worms if w.neurons and not (w.corrected and w.reviewed)]
            saved = saved_message(folder, [*notices, *later])
            if worm := next((w for w in left if w.name not in self._saved), None):
                open_results(self.space, worm.folder, after=saved)
                return
            self._saved.clear()
            unsure = plural(sum(not worm.reviewed for worm in left), "worm has", "worms have")
            text = f"{saved.text} That was the last worm; {unsure} nuclei left to review."
            self.space.say(message := Message(text, saved.level))
            self.opened.emit()
            self._reopen(renamed, message)

        self._update(folder.parent, open_next, always_write=False)

    def _update(
        self, folder: Path, then: Callable[[list[str], list[str]], None], *, always_write: bool
    ) -> None:
        """`then` is given the worms that were named again, and notices."""
        saver, worm = self.space.saver, self.open_worm
        skipped = [worm.name] if saver and worm and saver.unexported else []

        def work(progress: Progress) -> tuple[list[str], list[str], Findings]:
            notices: list[str] = []
            with collected_warnings(notices.append):
                renamed = follow_declarations(folder, progress, skipped)
            if renamed or always_write:
                progress(1.0, "Writing the tables")
                notices += refresh(folder)
            return renamed, notices, read_findings(folder)

        def done(outcome: tuple[list[str], list[str], Findings]) -> None:
            self.listing.cancel()
            self._show(folder, outcome[2])
            then(*outcome[:2])

        self.space.jobs.start("Updating the study", work, done)

    def _reopen(self, renamed: list[str], news: Message) -> None:
        """The window must not go on from names that the worm's folder no longer has."""
        if (worm := self.open_worm) and worm.parent == self.folder and worm.name in renamed:
            open_results(self.space, worm, after=news)

    def _follow_result(self) -> None:
        worm, wanted, self._wanted_label = self.open_worm, self._wanted_label, None
        if worm and worm.parent != self.folder:
            self._list(worm.parent)
        if worm and wanted and wanted[0] == worm.name and self.space.screen:
            session = self.space.screen.session
            session.select(n.label for n in session.result.nuclei if n.label == wanted[1])
        self._disguise_layers()
        self.changed.emit()

    def _follow_worm(self, folder: Path) -> None:
        if folder.resolve().parent == self.folder and not self.space.jobs.busy:
            self._list(folder.resolve().parent)

    def _list(self, folder: Path, then: Callable[[], Any] = lambda: None) -> None:
        def show(findings: Findings) -> None:
            self._show(folder, findings)
            then()

        self.listing.start("Listing", lambda _: read_findings(folder), show)

    def _show(self, folder: Path, findings: Findings) -> None:
        if folder != self.folder:
            self._bookmark = Bookmark(folder, is_study)
            self._saved.clear()
        names = sorted((worm.name for worm in findings.worms if findings.design.blind), key=digest)
        self.aliases = {name: f"Worm {number}" for number, name in enumerate(names, start=1)}
        self.findings = findings
        self._disguise_layers()
        self.changed.emit()

    def _disguise_layers(self) -> None:
        for layer in self.space.images if self.aliases else ():
            layer.name = self.disguise(layer.name)
