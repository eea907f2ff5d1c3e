"""One result in the viewer, with everything that edits it."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QApplication

from napari_sinkhorn_seg.gui.common.messages import Message, explain, plural
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.keys import bind_keys, review_keys
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.coordinates import Frame
from napari_sinkhorn_seg.gui.layers.result_layers import ResultLayers
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.autosave import autosave, discard_autosave
from napari_sinkhorn_seg.store.results import save_result


class Editor(QObject):
    """`folder` is where the result was last exported, or was opened from."""

    name_wanted = Signal()

    def __init__(
        self,
        viewer: Viewer,
        session: Session,
        frame: Frame,
        images: Sequence[Image],
        folder: Path | None,
    ) -> None:
        super().__init__()
        self.session = session
        self.folder = folder
        self._exported = session.result if folder else None
        self.corrections = Corrections(session, viewer)
        self.layers = ResultLayers(viewer, session, frame, self.corrections, images)
        keys = review_keys(session, self.corrections, self.name_wanted.emit)
        self._release_keys = bind_keys(viewer, keys)
        session.changed.connect(self.autosave)
        QApplication.instance().aboutToQuit.connect(self.finish)

    @property
    def unexported(self) -> bool:
        """Whether there are corrections that no output folder has."""
        result = self.session.result
        return bool(self.session.pending) or (result.edited and result is not self._exported)

    def export(self, folder: Path, *, probability_maps: bool, neuropal_id: bool) -> None:
        save = partial(save_result, probability_maps=probability_maps, neuropal_id=neuropal_id)

        def work(result: Result) -> Message:
            save(result, folder)
            self.folder, self._exported = folder, result
            count = plural(len(result.nuclei), "nucleus", "nuclei")
            return Message(f"Exported {count} to the folder {folder.name}.")

        self.session.said.emit(Message("Exporting…"))
        self.session.after_edits(work)

    def autosave(self) -> None:
        self.session.after_edits(self._autosave)

    def _autosave(self, result: Result) -> Message | None:
        try:
            if result.edited:
                autosave(result, self.session.stack)
            else:
                discard_autosave(self.session.stack)
        except Exception as error:
            text = "Your work is in this window but was not autosaved, so export it soon."
            return Message(f"{text} {explain(error).text}", "error")
        return None

    def finish(self) -> None:
        if (last := self.session.close()) is not self.session.result:
            self._autosave(last)

    def close(self) -> None:
        self.finish()
        self._release_keys()
        self.layers.close()
