"""The Study tab, and the bar that names the open worm."""

import math
import time
from collections.abc import Callable

from magicgui.widgets import CheckBox, FileEdit
from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices, QKeySequence, QShortcut
from qtpy.QtWidgets import QCheckBox, QHeaderView, QWidget
from superqt import QElidingLabel

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import (
    FOLDER,
    FormDialog,
    Message,
    choose_folder,
    in_dock_terms,
    plural,
    typed_path,
)
from napari_sinkhorn_seg.gui.common.parts import (
    button,
    column,
    key_name,
    plain_label,
    refuse_focus,
    row,
    text_height,
)
from napari_sinkhorn_seg.gui.images.stacks import title_of_stack
from napari_sinkhorn_seg.gui.keeping.workspace import Prompt
from napari_sinkhorn_seg.gui.studying.answers import show_answers
from napari_sinkhorn_seg.gui.studying.groups import GroupsDialog
from napari_sinkhorn_seg.gui.studying.study import Study
from napari_sinkhorn_seg.gui.studying.tables import Row, SortableList
from napari_sinkhorn_seg.store.settings_file import SavedSettings
from napari_sinkhorn_seg.study.groups import folder_groups
from napari_sinkhorn_seg.study.options import Options
from napari_sinkhorn_seg.study.record import is_study
from napari_sinkhorn_seg.study.sheets import Cell
from napari_sinkhorn_seg.study.summary import REPORT
from napari_sinkhorn_seg.study.worm import Worm, in_order

_SAVE_KEYS = ("Ctrl+Return", "Ctrl+Enter")  # The main key and the keypad's; Cmd on a Mac.
_HELD_S = 1.0  # Presses closer than this are one held key: longer than any pause of the window.
_NO_STUDY = "A study is a folder with a result for each worm. Run a batch to make one."
_HEADINGS = ("Worm", "Group", "Answered", "To review")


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
        tip = f"Write this worm into the study, and open the next ({key_name(_SAVE_KEYS[0])})"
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
        name = worm.name if worm else title_of_stack(images) if images else ""
        self.name.setText(self._study.aliases.get(name) or self._study.disguise(name))
        self._save.setVisible(worm is not None)


class StudyPanel(QWidget):
    """`settings` gives the Run tab's choices, for a batch."""

    def __init__(self, study: Study, settings: Callable[[], SavedSettings]) -> None:
        super().__init__()
        self._study, self._settings = study, settings
        self._last_batch = "", "", False  # So that a cancelled one is easy to take up again.
        self._listed: list[Worm] = []
        self.about = plain_label(role="info")
        self.worms = SortableList()
        self.worms.setHeaderLabels(_HEADINGS)
        self.worms.header().setStretchLastSection(False)
        self.worms.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.blind = QCheckBox("Blind: hide names and groups")
        self.blind.setToolTip(
            "Review each worm without knowing whether it is a control or a mutant"
        )
        self.blind.clicked.connect(study.set_blind)
        refuse_focus(self.worms, self.blind)
        self._reports = row(
            button("Groups…", "Put worms into groups, and choose the control", self._edit_groups),
            button("Answers…", "Expression and fates, by group", lambda: show_answers(study)),
            button("Report", "Open report.html in the browser", self._show_report),
        )
        starts = row(
            button("Open study…", "A folder that a batch wrote", self._open),
            button("Run a batch…", "Segment and name many stacks", self._ask_for_batch),
        )
        column(self, starts, self.about, self.worms, self.blind, self._reports, stretch=self.worms)
        self.worms.itemClicked.connect(self._on_clicked)
        study.changed.connect(self._fill)
        study.opened.connect(self._offer_folders)
        study.space.jobs.busy_changed.connect(self.setDisabled)
        self.setDisabled(study.space.jobs.busy)
        self._fill()

    def _fill(self) -> None:
        study, folder, blind = self._study, self._study.folder, self._study.findings.design.blind
        self._listed = worms = study.worms
        self.worms.fill(_HEADINGS, [_cells(worm, study.aliases.get(worm.name)) for worm in worms])
        for worm, each in zip(worms, self.worms.rows, strict=True):
            problems = filter(None, (worm.failure, worm.outdated, *worm.warnings))
            each.setToolTip(3, study.disguise(in_dock_terms(*problems, between="\n")))
        self._mark_open_worm()
        self.worms.setColumnHidden(1, blind or not any(worm.group for worm in worms))
        self.blind.setChecked(blind)
        self.blind.setEnabled(folder is not None)
        self._reports.setEnabled(folder is not None and not blind)
        self._reports.setToolTip("These show the groups, so untick Blind first." if blind else "")
        done = f"{sum(worm.reviewed for worm in worms)} of {plural(len(worms), 'worm')} done"
        order = f"Click one, review it, and press {key_name(_SAVE_KEYS[0])} to save it and go on."
        self.about.setText(f"{folder.name}: {done}. {order}" if folder else _NO_STUDY)

    def _mark_open_worm(self) -> None:
        worm, folder = self._study.open_worm, self._study.folder
        name = worm.name if worm and worm.parent == folder else None
        for listed, each in zip(self._listed, self.worms.rows, strict=True):
            each.setSelected(listed.name == name)

    def _on_clicked(self, clicked: Row) -> None:
        self._mark_open_worm()  # The mark moves once the worm has opened.
        self._study.review(self._listed[clicked.place])

    def _offer_folders(self) -> None:
        study, space = self._study, self._study.space
        ways = folder_groups({worm.name: worm.stack for worm in study.worms})
        space.dismiss_prompt("groups")
        if ways and not study.aliases and all(w.listing.group is None for w in study.worms):
            names = ", ".join(in_order(set(ways[0].values())))
            answers = {
                "Use them as groups…": lambda _: self._edit_groups(by_folder=True),
                "Not now": lambda _: space.dismiss_prompt("groups"),
            }
            space.show_prompt("groups", Prompt(f"The stacks lie in the folders {names}.", answers))

    def _edit_groups(self, *, by_folder: bool = False) -> None:
        self._study.space.dismiss_prompt("groups")
        GroupsDialog(self._study, by_folder=by_folder).open()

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


def _cells(worm: Worm, alias: str | None) -> list[Cell]:
    """The last counts as the Review tab does."""
    if worm.failure or worm.outdated:
        to_do = "failed" if worm.failure else "outdated"
    elif worm.unsaved:
        to_do = "unsaved"
    elif not worm.neurons:
        to_do = "no names"
    else:
        to_do = str(worm.to_review or "none")
    return [
        Cell(alias or worm.name),
        Cell("" if alias else worm.group),
        Cell(f"{worm.answered} of {worm.nuclei}" if worm.nuclei else "", worm.answered),
        Cell(to_do + (" ⚠" if worm.warnings else ""), worm.to_review),
    ]
