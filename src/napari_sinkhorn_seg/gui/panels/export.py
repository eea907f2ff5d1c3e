"""The Export dialog."""

from functools import partial
from pathlib import Path

from magicgui.widgets import FileEdit
from napari import Viewer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QDialog, QPushButton

from napari_sinkhorn_seg.gui.dialogs import ask, last_folder, window_of
from napari_sinkhorn_seg.gui.editing.editor import Editor
from napari_sinkhorn_seg.gui.panels.parts import STYLE, button, column, plain_label, row
from napari_sinkhorn_seg.io.results import has_corrections


class ExportDialog(QDialog):
    def __init__(self, viewer: Viewer, editor: Editor) -> None:
        super().__init__(window_of(viewer))
        self._viewer = viewer
        self.setStyleSheet(STYLE)
        self._editor = editor
        self.setWindowTitle("Export")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumWidth(480)
        self.folder = FileEdit(mode="d", value=editor.folder or _beside_the_stack(editor))
        self.maps = QCheckBox("Also each neuron's probability map, for Fiji")
        self.neuropal_id = QCheckBox("Also a table in NeuroPAL_ID's layout")
        self.folder.native.findChild(QPushButton).setAutoDefault(False)
        export = button("Export", "", self._export, role="primary")
        export.setDefault(True)
        layout = column(
            self,
            plain_label("The tables, the label image and an overview go into this folder:"),
            self.folder.native,
            self.maps,
            self.neuropal_id,
            row(button("Cancel", "", self.reject), export),
        )
        layout.setContentsMargins(12, 12, 12, 12)
        layout.setSpacing(8)

    def _export(self) -> None:
        if not (typed := self.folder.line_edit.value.strip()):
            self.folder.line_edit.native.setFocus()
            return
        folder = Path(last_folder()) / Path(typed).expanduser()
        export = partial(
            self._editor.export,
            folder,
            probability_maps=self.maps.isChecked(),
            neuropal_id=self.neuropal_id.isChecked(),
        )
        self.accept()
        if not _holds_results(folder):
            export()
            return
        others = folder != self._editor.folder and has_corrections(folder)
        text = f"The folder {folder.name} already holds results{', with corrections' * others}."
        ask(self._viewer, f"{text} Overwrite them?", {"Overwrite": export}, risky=True)


def _holds_results(folder: Path) -> bool:
    names = "centers.csv checklist.csv labels.csv labels.tif overview.png run.json state.zip"
    try:
        return any((folder / name).exists() for name in [*names.split(), "neuropal_id.csv"])
    except OSError:
        return False  # The export will say what is wrong with the folder.


def _beside_the_stack(editor: Editor) -> Path:
    origin = editor.session.result.origin
    if not origin.path:
        return Path(last_folder()) / "neurons"
    parts = {"scene": origin.scene, "time": origin.time}
    which = "".join(f"_{part}{index + 1}" for part, index in parts.items() if index)
    return Path(origin.path).with_name(f"{Path(origin.path).stem}{which}_neurons")
