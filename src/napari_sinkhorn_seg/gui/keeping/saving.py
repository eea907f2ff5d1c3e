"""Autosaving and exporting one session off the GUI thread, and the Export dialog."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit
from napari import Viewer
from qtpy.QtCore import QObject, Signal

from napari_sinkhorn_seg.errors import InputError, collected_warnings
from napari_sinkhorn_seg.gui.common.dialogs import (
    FOLDER,
    FormDialog,
    Message,
    ask,
    explain,
    last_folder,
    plural,
    typed_path,
)
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.imaging.stack import Origin
from napari_sinkhorn_seg.io.exports.nwb import SEXES, STAGES, Subject, check_nwb_installed
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.autosave import Autosave, ResultStorage
from napari_sinkhorn_seg.store.home import user_folder
from napari_sinkhorn_seg.store.results import extras_of, has_unsaved
from napari_sinkhorn_seg.study.record import is_study
from napari_sinkhorn_seg.study.summary import refresh

_EXTRAS = {
    "probability_maps": "Also each neuron's probability map, for Fiji",
    "neuropal_id": "Also a table in NeuroPAL_ID's layout",
    "nwb": "Also an NWB file, with the stack",
}


class ResultSaver(QObject):
    """Autosaves and exports one session. `writer` has one thread, so that saves keep their order.

    Its signals are sent from worker threads.
    """

    said = Signal(object)
    exported = Signal(object)  # With the folder.
    unsaved_changed = Signal(object)  # With the folder of a worm, if `has_unsaved` has changed.

    def __init__(self, session: Session, storage: ResultStorage, writer: Executor) -> None:
        super().__init__()
        self.session, self.stack, self.storage = session, session.stack, storage
        self._writer, self._latest, self._closed = writer, session.result, False
        session.changed.connect(lambda: self._autosave(session.result))

    @property
    def unexported(self) -> bool:
        """Whether there are corrections that no result folder has."""
        result = self.session.result
        return bool(self.session.pending) or (
            result.edited and not self.storage.is_exported(result)
        )

    def begin(self) -> None:
        self._submit(self.storage.begin)

    def needs_export_to(self, folder: Path) -> bool:
        return self.session.busy or self.storage.needs_export_to(folder, self.session.result)

    def others(self) -> list[Autosave]:
        """The stack's other autosaves. It waits for the writer, so call it in a worker."""
        return self._writer.submit(self.storage.others).result()

    def final_result(self) -> Future[Result]:
        """The result once the edits that are now queued have been made."""
        final: Future[Result] = Future()
        if self._closed:
            final.set_result(self._latest)
        else:
            self.session.after_edits(final.set_result)
        return final

    def ensure_on_disk(self) -> bool:
        """Try once more to autosave, and wait. False if corrections exist only in this window."""
        return self._autosave(self.final_result().result()).result()

    def export(self, folder: Path, **options: Any) -> Future[list[str]]:
        """Export once the queued edits are made, and keep a study that holds the folder current.

        `options` are those of `save_result`. The future gives the notices, which are also said.
        """
        outcome: Future[list[str]] = Future()

        def write(result: Result) -> None:
            notices: list[str] = []
            try:
                with collected_warnings(notices.append):
                    self._submit(partial(self.storage.export, result, folder, **options)).result()
                if is_worm(folder):
                    self.storage.worm = self.storage.worm or folder
                    notices += refresh(folder.resolve().parent)
            except Exception as error:
                self.said.emit(explain(error))
                outcome.set_exception(error)
                return
            count = plural(len(result.nuclei), "nucleus", "nuclei")
            self.said.emit(Message.of(f"Exported {count} to the folder {folder.name}.", notices))
            self.exported.emit(folder)
            outcome.set_result(notices)

        self.said.emit(Message("Exporting…"))
        self.session.after_edits(write)
        return outcome

    def leave_worm(self) -> None:
        """Another result is about to carry this work on, in the same worm of a study."""
        self._submit(self.storage.leave_worm)

    def close(self) -> None:
        """Finish the queued edits, and have them autosaved."""
        if not self._closed:
            self._closed = True
            self._autosave(self.session.close())

    def _autosave(self, result: Result) -> Future[bool]:
        def save() -> bool:
            try:
                if result is self._latest:  # Else a later edit is already waiting to be saved.
                    self.storage.save(result)
            except Exception as error:
                if result.edited and not self.storage.is_exported(result):
                    self.said.emit(_not_autosaved(error))
                    return False
            return True

        self._latest = result
        return self._submit(save)

    def _submit(self, write: Callable[[], Any]) -> Future[Any]:
        def write_and_tell() -> Any:
            worm = self.storage.worm
            before = worm and has_unsaved(worm)
            outcome = write()
            if worm and has_unsaved(worm) != before:
                self.unsaved_changed.emit(worm)
            return outcome

        return self._writer.submit(write_and_tell)


def _not_autosaved(error: Exception) -> Message:
    text = "Your work is in this window but was not autosaved, so export it soon."
    if isinstance(cause := error.__cause__, OSError) and cause.strerror:
        return Message(f"{text} {user_folder()} cannot be written to: {cause.strerror}.", "error")
    return Message(f"{text} {explain(error).text}", "error")


def is_worm(folder: Path) -> bool:
    """Whether this result folder is in a study."""
    return is_study(folder.resolve().parent)


def export_dialog(viewer: Viewer, saver: ResultSaver) -> FormDialog:
    """It starts from what the last export of this result wrote."""
    last = saver.storage.folder
    earlier = extras_of(last) if last else {}
    subject = earlier.get("subject") or Subject()
    start = last or beside_stack(saver.stack.origin, "neurons")
    folder = FileEdit(name="folder", label="Folder", mode=FOLDER, value=start)
    extras = [CheckBox(name=name, value=bool(earlier.get(name))) for name in _EXTRAS]
    for box in extras:
        box.native.setText(_EXTRAS[box.name])  # magicgui would drop the underscore.
    animal: list[Any] = [LineEdit(name="strain", label="Strain", value=subject.strain)]
    for name, known in (("sex", SEXES), ("stage", STAGES)):
        choices = [("Not given", ""), *zip(known, known, strict=True)]
        value = getattr(subject, name)
        animal.append(ComboBox(name=name, label=name.title(), choices=choices, value=value))

    def export() -> None:
        if not (target := typed_path(folder)):
            raise InputError("Choose the folder to export to.")
        chosen = {box.name: box.value for box in extras}
        if chosen["nwb"]:
            check_nwb_installed()
        described = replace(subject, **{field.name: field.value for field in animal})
        write = partial(saver.export, target, **chosen, subject=described)
        if loss := saver.storage.overwrite_warning(
            target, neuropal_id=chosen["neuropal_id"], nwb=chosen["nwb"]
        ):
            ask(viewer, f"{loss} Overwrite?", {"Overwrite": write}, risky=True)
        elif not target.parent.is_dir():
            text = f"There is no folder {target.parent}. It may have been renamed. Make a new one?"
            ask(viewer, text, {"Make it": write}, risky=True)
        else:
            write()

    worm = Path(saver.session.result.origin.path).name or "this result"
    text = f"The tables, the label image and an overview of {worm} go into one folder."
    dialog = FormDialog(viewer, "Export", text, [folder, *extras, *animal], export)
    dialog.show_only_with(extras[-1], animal)
    return dialog


def beside_stack(origin: Origin, ending: str) -> Path:
    """A name beside the stack, which tells apart the scenes and times of one file."""
    if not origin.path:
        return Path(last_folder()) / ending
    stack = Path(origin.path)
    parts = {"scene": origin.scene, "time": origin.time}
    which = "".join(f"_{part}{index + 1}" for part, index in parts.items() if index)
    folder = stack.parent if stack.parent.is_dir() else Path(last_folder())
    return folder / f"{stack.stem}{which}_{ending}"
