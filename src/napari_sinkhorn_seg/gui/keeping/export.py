"""The Export dialog."""

from functools import partial
from pathlib import Path

from magicgui.types import FileDialogMode
from magicgui.widgets import FileEdit
from napari import Viewer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QDialog, QPushButton

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import ask, last_folder, window_of
from napari_sinkhorn_seg.gui.common.parts import STYLE, button, column, plain_label, row
from napari_sinkhorn_seg.gui.keeping.editor import Editor
from napari_sinkhorn_seg.store.results import changed_by_hand, check_replaceable, is_result_folder


class ExportDialog(QDialog):
    def __init__(self, viewer: Viewer, editor: Editor) -> None:
        super().__init__(window_of(viewer))
        self._viewer = viewer
        self.setStyleSheet(STYLE)
        self._editor = editor
        self.setWindowTitle("Export")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumWidth(480)
        self.folder = FileEdit(
            mode=FileDialogMode.EXISTING_DIRECTORY, value=editor.folder or _beside_the_stack(editor)
        )
        self.maps = QCheckBox("Also each neuron's probability map, for Fiji")
        self.neuropal_id = QCheckBox("Also a table in NeuroPAL_ID's layout")
        export = button("Export", "", self._export, role="primary")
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
        for each in self.findChildren(QPushButton):
            each.setAutoDefault(each is export)
        export.setDefault(True)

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
        if loss := self._loss(folder):
            ask(self._viewer, f"{loss} Overwrite?", {"Overwrite": export}, risky=True)
        else:
            export()

    def _loss(self, folder: Path) -> str:
        """What exporting to this folder would replace; "" if nothing."""
        if (
            folder == self._editor.folder
            and not changed_by_hand(folder)
            and is_result_folder(folder)
        ):
            return f"{folder.name} already holds an earlier export of this result."
        try:
            check_replaceable(folder, "", neuropal_id=self.neuropal_id.isChecked())
        except InputError as error:
            return str(error).strip()
        return f"{folder.name} already holds results." * is_result_folder(folder)


def _beside_the_stack(editor: Editor) -> Path:
    origin = editor.session.result.origin
    if not origin.path:
        return Path(last_folder()) / "neurons"
    parts = {"scene": origin.scene, "time": origin.time}
    which = "".join(f"_{part}{index + 1}" for part, index in parts.items() if index)
    return Path(origin.path).with_name(f"{Path(origin.path).stem}{which}_neurons")
