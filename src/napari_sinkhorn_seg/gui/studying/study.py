"""The open study, and which of its worms is in the window. It outlives the dock."""

from functools import partial
from pathlib import Path

from qtpy.QtCore import QObject, Qt, Signal

from napari_sinkhorn_seg.gui.common.dialogs import ask
from napari_sinkhorn_seg.gui.common.jobs import Jobs, Progress
from napari_sinkhorn_seg.gui.common.messages import Message, in_dock_terms, plural
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.gui.opening.reopening import open_results
from napari_sinkhorn_seg.imaging.stack import Origin
from napari_sinkhorn_seg.store.results import extras_of, has_corrections
from napari_sinkhorn_seg.study.options import Options
from napari_sinkhorn_seg.study.summary import is_study, list_worms
from napari_sinkhorn_seg.study.worm import Worm

_MOST_PROBLEMS_SHOWN = 2  # The list and the report have the rest.


class Study(QObject):
    """There is one for each workspace: get it with `of`.

    Attributes:
        folder: the one that batch wrote; None until a study is opened.
        worms: most in need of review first.
        open_worm: the result folder of the worm in the window; None if that is of no study.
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
        self.folder: Path | None = None
        self.worms: list[Worm] = []
        self.open_worm: Path | None = None
        self.listing = Jobs()
        self._identity: set[object] = set()
        self._saved: set[Path] = set()
        self.listing.failed.connect(space.say)
        space.parent().destroyed.connect(self.listing.cancel)
        space.study_chosen.connect(self.open)
        space.editor_changed.connect(self._follow_result)
        space.exported.connect(self._follow_export)
        self._batch_ended.connect(self.open, Qt.ConnectionType.QueuedConnection)

    def open(self, folder: Path) -> None:
        if is_study(folder):
            self._list(folder.resolve())
            self.opened.emit()

    def review(self, worm: Worm) -> None:
        if worm.has_result and not worm.unreadable:
            open_results(self.space, worm.folder)
        else:
            text = f"{worm.name} has no result. {in_dock_terms(worm.failure)}"
            self.space.say(Message(text, "error"))

    def save_and_next(self) -> None:
        """Write the open worm into its folder, then open the one that most needs review."""
        keeper, folder = self.space.keeper, self.open_worm
        if self.space.jobs.busy:
            return
        if keeper is None or folder is None:
            self.space.say(Message("Open a worm of a study first, in the Study tab.", "warning"))
        elif (
            keeper.has_news_for(folder)
            and has_corrections(folder)
            and (loss := keeper.work.loss_in(folder))
        ):
            overwrite = partial(self._save_and_next, folder)
            ask(self.space.viewer, f"{loss} Overwrite?", {"Overwrite": overwrite}, risky=True)
        else:
            self._save_and_next(folder)

    def run_batch(self, stacks: Path, out: Path, options: Options, *, pool: bool) -> None:
        """`stacks` is a folder of stacks, or a table of them."""
        problems: list[str] = []

        def tell(kind: str, text: str) -> None:
            if kind in ("warning", "error"):
                problems.append(text)

        def work(progress: Progress) -> str:
            from napari_sinkhorn_seg.study.batch import run_study

            try:
                outcome = run_study([stacks], out, options, pool=pool, progress=progress, tell=tell)
            finally:
                self._batch_ended.emit(out)  # After Cancel too: the finished worms stay.
            return outcome.tally

        def report(tally: str) -> None:
            shown, more = problems[:_MOST_PROBLEMS_SHOWN], len(problems) - _MOST_PROBLEMS_SHOWN
            shown += [f"And {more} more."] if more > 0 else []
            self.space.say(Message.of(tally, shown))

        self.space.jobs.start("Starting the batch", work, report)

    def _save_and_next(self, folder: Path) -> None:
        keeper = self.space.keeper
        assert keeper
        saving = keeper.export(folder, **extras_of(folder)) if keeper.has_news_for(folder) else None

        def work(_: Progress) -> tuple[list[str], list[Worm]]:
            return saving.result() if saving else [], list_worms(folder.parent)

        def go_on(done: tuple[list[str], list[Worm]]) -> None:
            notices, worms = done
            self._saved.add(folder)
            self._show(folder.parent, worms)
            left = [w for w in worms if w.neurons and not (w.corrected and w.reviewed)]
            saved = Message.of(f"Saved {folder.name}.", notices)
            if worm := next((w for w in left if w.folder not in self._saved), None):
                open_results(self.space, worm.folder, after=saved)
                return
            self._saved.clear()
            unsure = plural(sum(not worm.reviewed for worm in left), "worm has", "worms have")
            text = f"{saved.text} That was the last worm; {unsure} unsure names left."
            self.space.say(Message(text, saved.level))
            self.opened.emit()

        self.space.jobs.start(f"Saving {folder.name}", work, go_on)

    def _follow_result(self) -> None:
        keeper = self.space.keeper
        assert keeper
        folder, result = keeper.work.folder, keeper.session.result
        identity: set[object] = {result.fingerprint, result.origin} - {"", Origin()}
        if folder and is_study(folder.resolve().parent):
            self.open_worm = folder.resolve()
            if self.open_worm.parent != self.folder:
                self._list(self.open_worm.parent)
        elif not identity & self._identity:
            self.open_worm = None  # A new run or an autosave of the same stack is the same worm.
        self._identity = identity
        self.changed.emit()

    def _follow_export(self, folder: Path) -> None:
        if folder.resolve().parent == self.folder and not self.space.jobs.busy:
            self._list(self.folder)

    def _list(self, folder: Path) -> None:
        self.listing.start("Listing", lambda _: list_worms(folder), partial(self._show, folder))

    def _show(self, folder: Path, worms: list[Worm]) -> None:
        self.folder, self.worms = folder, worms
        self.changed.emit()
