"""The Export dialog."""

from functools import partial
from pathlib import Path

from magicgui.types import FileDialogMode
from magicgui.widgets import FileEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QDialog, QPushButton

from napari_sinkhorn_seg.gui.common.dialogs import ask, last_folder, window_of
from napari_sinkhorn_seg.gui.common.parts import STYLE, button, column, plain_label, row
from napari_sinkhorn_seg.gui.keeping.keeper import Keeper
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace


class ExportDialog(QDialog):
    def __init__(self, space: Workspace) -> None:
        viewer, keeper = space.viewer, space.keeper
        assert keeper
        super().__init__(window_of(viewer))
        self._viewer = viewer
        self.setStyleSheet(STYLE)
        self._keeper = keeper
        self.setWindowTitle("Export")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumWidth(480)
        self.folder = FileEdit(
            mode=FileDialogMode.EXISTING_DIRECTORY,
            value=keeper.work.folder or _beside_the_stack(keeper),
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
            self._keeper.export,
            folder,
            probability_maps=self.maps.isChecked(),
            neuropal_id=self.neuropal_id.isChecked(),
        )
        self.accept()
        if loss := self._keeper.work.loss_in(folder, neuropal_id=self.neuropal_id.isChecked()):
            ask(self._viewer, f"{loss} Overwrite?", {"Overwrite": export}, risky=True)
        else:
            export()


def _beside_the_stack(keeper: Keeper) -> Path:
    origin = keeper.stack.origin
    if not origin.path:
        return Path(last_folder()) / "neurons"
    parts = {"scene": origin.scene, "time": origin.time}
    which = "".join(f"_{part}{index + 1}" for part, index in parts.items() if index)
    return Path(origin.path).with_name(f"{Path(origin.path).stem}{which}_neurons")
