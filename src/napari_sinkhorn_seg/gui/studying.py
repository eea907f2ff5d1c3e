"""A study in the window: its worms, moving from one to the next, batch, and the summary."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from magicgui.widgets import CheckBox, FileEdit, Table
from qtpy.QtCore import QObject, Qt, QUrl, Signal
from qtpy.QtGui import QDesktopServices, QKeySequence, QShortcut
from qtpy.QtWidgets import QDialog, QHeaderView, QTreeWidget, QTreeWidgetItem, QWidget
from superqt import QElidingLabel

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import (
    FOLDER,
    FormDialog,
    Message,
    ask,
    choose_folder,
    in_dock_terms,
    plural,
    typed_path,
    window_of,
)
from napari_sinkhorn_seg.gui.common.jobs import Jobs, Progress
from napari_sinkhorn_seg.gui.common.parts import (
    button,
    column,
    plain_label,
    refuse_focus,
    row,
    text_height,
)
from napari_sinkhorn_seg.gui.images.stacks import title_of_stack
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.gui.opening.reopening import open_results
from napari_sinkhorn_seg.imaging.stack import Origin
from napari_sinkhorn_seg.store.results import extras_of, has_corrections
from napari_sinkhorn_seg.store.settings_file import SavedSettings
from napari_sinkhorn_seg.study.batch import run_study
from napari_sinkhorn_seg.study.options import Options
from napari_sinkhorn_seg.study.summary import (
    REPORT,
    NeuronSummary,
    is_study,
    list_worms,
    neuron_summary,
)
from napari_sinkhorn_seg.study.worm import Worm

_MOST_PROBLEMS_SHOWN = 2  # The list and the report have the rest.

_SAVE_KEYS = ("Ctrl+Return", "Ctrl+Enter")  # The main key and the keypad's; Cmd on a Mac.
_HELD_S = 1.0  # Presses closer than this are one held key: longer than any pause of the window.
_NO_STUDY = "A study is a folder with a result for each worm. Run a batch to make one."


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
        self.listing = Jobs(space.parent(), space.say)
        self._identity: set[object] = set()
        self._saved: set[Path] = set()
        space.study_chosen.connect(self.open)
        space.result_opened.connect(self._follow_result)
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
        saver, folder = self.space.saver, self.open_worm
        if self.space.jobs.busy:
            return
        if saver is None or folder is None:
            self.space.say(Message("Open a worm of a study first, in the Study tab.", "warning"))
        elif (
            saver.needs_export_to(folder)
            and has_corrections(folder)
            and (loss := saver.storage.overwrite_warning(folder))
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
        saver = self.space.saver
        assert saver
        saving = (
            saver.export(folder, **extras_of(folder)) if saver.needs_export_to(folder) else None
        )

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
        saver = self.space.saver
        assert saver
        folder, result = saver.storage.folder, saver.session.result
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


class WormBar(QWidget):
    """The name of the worm in view and, in a study, Save and next."""

    def __init__(self, study: Study) -> None:
        super().__init__()
        self._study = study
        self._held_at = -math.inf
        self.name = QElidingLabel()
        self.name.setTextFormat(Qt.TextFormat.PlainText)
        self.name.setElideMode(Qt.TextElideMode.ElideMiddle)  # Worms' names differ at the end.
        self.name.setObjectName("heading")
        self.name.setMinimumHeight(text_height() + 8)
        tip = f"Write this worm into the study, and open the next ({_save_key()})"
        self._save = button("Save and next", tip, study.save_and_next)
        refuse_focus(self._save)
        column(self, row(self.name, self._save, stretch=self.name))
        for keys in _SAVE_KEYS:
            QShortcut(QKeySequence(keys), self).activated.connect(self._on_key)
        study.changed.connect(self._fill)
        study.space.shown_images_changed.connect(self._fill)
        study.space.jobs.busy_changed.connect(self._save.setDisabled)
        self._fill()

    def _on_key(self) -> None:
        """A held key must not run through the study, and Qt fails to mark some repeats."""
        now = time.monotonic()
        if self._study.space.jobs.busy or now - self._held_at < _HELD_S:
            self._held_at = now
        elif self._save.isVisible():
            self._save.click()

    def _fill(self) -> None:
        space = self._study.space
        worm, images = (
            self._study.open_worm if space.shown_images == space.images else None,
            space.shown_images,
        )
        self.name.setText(worm.name if worm else title_of_stack(images) if images else "")
        self._save.setVisible(worm is not None)


class StudyPanel(QWidget):
    """`settings` gives the Run tab's choices, for a batch."""

    def __init__(self, study: Study, settings: Callable[[], SavedSettings]) -> None:
        super().__init__()
        self._study, self._settings = study, settings
        self._last_batch = "", "", False  # So that a cancelled one is easy to take up again.
        self.about = plain_label(role="info")
        self.worms = QTreeWidget()
        self.worms.setHeaderLabels(["Worm", "Group", "Checked", "To do"])
        self.worms.setRootIsDecorated(False)
        self.worms.setStyleSheet("QTreeView::item { padding: 3px 0; }")
        self.worms.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        refuse_focus(self.worms)
        header = self.worms.header()
        header.setStretchLastSection(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self._reports = row(
            button("Summary…", "Each neuron across the worms, by group", self._show_summary),
            button("Report", "Open report.html in the browser", self._show_report),
        )
        starts = row(
            button("Open study…", "A folder that a batch wrote", self._open),
            button("Run a batch…", "Segment and name many stacks", self._ask_for_batch),
        )
        column(self, starts, self.about, self.worms, self._reports, stretch=self.worms)
        self.worms.itemClicked.connect(self._on_clicked)
        study.changed.connect(self._fill)
        study.space.jobs.busy_changed.connect(self.setDisabled)
        self.setDisabled(study.space.jobs.busy)
        self._fill()

    def _fill(self) -> None:
        study, worms = self._study, self._study.worms
        self.worms.clear()
        for worm in worms:
            item = QTreeWidgetItem(self.worms, _cells(worm))
            problems = (worm.failure, worm.outdated, *worm.warnings)
            item.setToolTip(3, in_dock_terms("\n".join(filter(None, problems))))
            item.setSelected(worm.folder == study.open_worm)
        self.worms.setColumnHidden(1, not any(worm.group for worm in worms))
        self._reports.setEnabled(study.folder is not None)
        done = f"{sum(worm.reviewed for worm in worms)} of {plural(len(worms), 'worm')} done"
        order = f"Click the first, review it, and press {_save_key()} to save it and go on."
        self.about.setText(f"{study.folder.name}: {done}. {order}" if study.folder else _NO_STUDY)

    def _on_clicked(self, item: QTreeWidgetItem) -> None:
        worm = self._study.worms[self.worms.indexOfTopLevelItem(item)]
        for place, each in enumerate(self._study.worms):  # The mark moves once it has opened.
            self.worms.topLevelItem(place).setSelected(each.folder == self._study.open_worm)
        self._study.review(worm)

    def _open(self) -> None:
        if not (folder := choose_folder(self, "Open a study")):
            return
        if study := next(filter(is_study, (folder, folder.parent)), None):
            self._study.open(study)
        else:
            text = f"{folder.name} is not a study. Choose a folder that a batch wrote, or run one."
            self._study.space.say(Message(text, "error"))

    def _ask_for_batch(self) -> None:
        stacks = FileEdit(name="stacks", label="Folder of stacks", mode=FOLDER)
        table = FileEdit(name="table", label="Or a table of them", filter="*.csv *.tsv *.txt")
        table.tooltip = "One row a stack, with columns such as stack, name and group"
        out = FileEdit(name="out", label="Results go into", mode=FOLDER)
        out.line_edit.value = str(self._study.folder or "")
        pool = CheckBox(name="pool", text="One microscope: judge handedness from all together")
        stacks.line_edit.value, table.line_edit.value, pool.value = self._last_batch

        def start() -> None:
            given = list(filter(None, map(typed_path, (stacks, table))))
            if len(given) != 1:
                raise InputError("Choose either a folder of stacks or a table of them.")
            folder = typed_path(out) or given[0].with_name(f"{given[0].stem}_study")
            options = Options(**vars(self._settings()))
            self._last_batch = stacks.line_edit.value, table.line_edit.value, pool.value
            self._study.run_batch(given[0], folder, options, pool=pool.value)

        out.line_edit.native.setPlaceholderText("A new folder beside the stacks")
        text = "Every stack is run with the Run tab's settings. Corrected worms are kept."
        viewer = self._study.space.viewer
        FormDialog(viewer, "Run the batch", text, [stacks, table, out, pool], start).open()

    def _show_report(self) -> None:
        if folder := self._study.folder:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(folder / REPORT)))

    def _show_summary(self) -> None:
        dialog = QDialog(window_of(self._study.space.viewer))
        dialog.setWindowTitle("Summary")
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        table = Table(_summary_table(neuron_summary(self._study.worms)))
        table.read_only = True
        table.native.horizontalHeader().setSectionResizeMode(
            QHeaderView.ResizeMode.ResizeToContents
        )
        table.native.verticalHeader().setDefaultSectionSize(text_height() + 8)
        text = (
            "In how many worms each neuron was found, as last saved. The reporter is the mean ± "
            "standard deviation over sure names. summary.csv has these figures."
        )
        layout = column(dialog, plain_label(text), table.native, stretch=table.native)
        layout.setContentsMargins(12, 12, 12, 12)
        dialog.resize(640, 600)
        dialog.show()


def _save_key() -> str:
    return QKeySequence(_SAVE_KEYS[0]).toString(QKeySequence.SequenceFormat.NativeText)


def _cells(worm: Worm) -> list[str]:
    if worm.failure or worm.outdated:
        to_do = "failed" if worm.failure else "outdated"
    elif not worm.neurons:
        to_do = "no names"
    else:
        to_do = "done" if worm.reviewed else plural(len(worm.unsure), "name")
    checked = f"{worm.confirmed} of {worm.nuclei}" if worm.nuclei else ""
    return [worm.name, worm.group, checked, to_do + (" ⚠" if worm.warnings else "")]


def _summary_table(rows: Sequence[NeuronSummary]) -> dict[str, dict[str, str]]:
    """Column to neuron to text: a pair of columns for each group."""
    table: dict[str, dict[str, str]] = {}
    has_reporter = any(math.isfinite(each.reporter) for each in rows)
    for each in rows:
        group = f"{each.group}: " if each.group else ""
        found = f"{each.found} of {each.worms} ({each.sure} sure)"
        table.setdefault(f"{group}found", {})[each.name] = found
        if has_reporter:
            level = [f"{x:.4g}" for x in (each.reporter, each.reporter_sd) if math.isfinite(x)]
            table.setdefault(f"{group}reporter", {})[each.name] = " ± ".join(level)
    return table
