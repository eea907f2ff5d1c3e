"""Keep napari open while it holds the only copy of some corrections."""

from collections.abc import Callable

from napari import Viewer
from qtpy.QtCore import QEvent, QObject

from napari_sinkhorn_seg.gui.common.dialogs import ask, window_of
from napari_sinkhorn_seg.gui.keeping.saving import ResultSaver, export_dialog

_QUESTION = (
    "Your latest corrections could not be autosaved, perhaps because the disk is full. They are "
    "lost if you close napari now. Export them first, to a disk that has free space."
)


class CloseGuard(QObject):
    """It watches the window, because napari has no event for one that is about to close."""

    def __init__(self, viewer: Viewer, open_saver: Callable[[], ResultSaver | None]) -> None:
        super().__init__(window_of(viewer))
        self._viewer, self._open_saver = viewer, open_saver
        self.parent().installEventFilter(self)

    def eventFilter(self, window: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Close:
            return False
        if not (saver := self._open_saver()) or saver.ensure_on_disk():
            return False

        def close_anyway() -> None:
            window.removeEventFilter(self)
            window.close()

        export = {"Export…": lambda: export_dialog(self._viewer, saver).open()}
        ask(self._viewer, _QUESTION, export | {"Close and lose them": close_anyway})
        event.ignore()
        return True
