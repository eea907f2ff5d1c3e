"""The Export and Figure dialogs."""

from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.gui.common.dialogs import (
    FOLDER,
    NEW_FILE,
    FormDialog,
    ask,
    last_folder,
    typed_path,
)
from napari_sinkhorn_seg.gui.common.messages import Message
from napari_sinkhorn_seg.gui.keeping.keeper import Keeper
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.imaging.stack import Origin
from napari_sinkhorn_seg.io.exports.figure import write_figure
from napari_sinkhorn_seg.io.exports.nwb import SEXES, STAGES, Subject, check_nwb_installed
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.results import extras_of

_EXTRAS = {
    "probability_maps": "Also each neuron's probability map, for Fiji",
    "neuropal_id": "Also a table in NeuroPAL_ID's layout",
    "nwb": "Also an NWB file, with the stack",
}


def export_dialog(space: Workspace, keeper: Keeper) -> FormDialog:
    """It starts from what the last export of this result wrote."""
    last = keeper.work.folder
    earlier = extras_of(last) if last else {}
    subject = earlier.get("subject") or Subject()
    start = last or _beside(keeper.stack.origin, "neurons")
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
        subject = Subject(**{field.name: field.value for field in animal})
        write = partial(keeper.export, target, **chosen, subject=subject)
        if loss := keeper.work.loss_in(
            target, neuropal_id=chosen["neuropal_id"], nwb=chosen["nwb"]
        ):
            ask(space.viewer, f"{loss} Overwrite?", {"Overwrite": write}, risky=True)
        else:
            write()

    text = "The tables, the label image and an overview go into one folder."
    dialog = FormDialog(space.viewer, "Export", text, [folder, *extras, *animal], export)
    dialog.show_only_with(extras[-1], animal)
    return dialog


def figure_dialog(space: Workspace, keeper: Keeper) -> FormDialog:
    start = _beside(keeper.stack.origin, "figure.svg")
    file = FileEdit(name="file", label="File", mode=NEW_FILE, filter="*.svg *.png", value=start)
    names = LineEdit(name="names", label="Names")
    names.native.setPlaceholderText("All; or some, such as AVA ASEL")
    reporter = CheckBox(name="reporter", text="Also the reporter")
    reporter.enabled = keeper.stack.channels.reporter is not None

    def draw() -> None:
        if not (path := typed_path(file)):
            raise InputError("Choose the file to write.")
        path = path if path.suffix else path.with_suffix(".svg")
        chosen, with_reporter = names.value.replace(",", " ").split() or None, reporter.value

        def write(result: Result) -> Message:
            write_figure(result, path, names=chosen, reporter=with_reporter)
            return Message(f"Saved the figure as {path.name}.")

        start = partial(keeper.session.after_edits, write)
        if path.exists():
            ask(space.viewer, f"{path.name} exists. Overwrite?", {"Overwrite": start}, risky=True)
        else:
            start()

    text = "The left, right and ventral views, as .svg with names that can be edited, or .png."
    return FormDialog(space.viewer, "Save the figure", text, [file, names, reporter], draw)


def _beside(origin: Origin, ending: str) -> Path:
    """A name beside the stack, which tells apart the scenes and times of one file."""
    if not origin.path:
        return Path(last_folder()) / ending
    parts = {"scene": origin.scene, "time": origin.time}
    which = "".join(f"_{part}{index + 1}" for part, index in parts.items() if index)
    return Path(origin.path).with_name(f"{Path(origin.path).stem}{which}_{ending}")
