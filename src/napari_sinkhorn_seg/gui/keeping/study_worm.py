"""Saving the open result as a worm of its study, wherever that study now is."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from napari import Viewer

from napari_sinkhorn_seg.gui.common.dialogs import Message, ask, choose_folder, front_window
from napari_sinkhorn_seg.gui.common.jobs import Jobs
from napari_sinkhorn_seg.gui.keeping.saving import ResultSaver
from napari_sinkhorn_seg.store.results import (
    extras_of,
    fingerprint_in,
    has_corrections,
    is_result_folder,
)

AfterSaving = Callable[[Path, list[str]], object]  # It is given the worm's folder, and notices.


def save_worm(viewer: Viewer, saver: ResultSaver, jobs: Jobs, then: AfterSaving) -> None:
    """It asks before it overwrites other work, and never makes a folder again that has gone."""
    folder = saver.storage.worm
    assert folder

    def is_this_worm(place: Path) -> bool:
        fingerprints = {fingerprint_in(place), saver.session.result.fingerprint} - {""}
        return is_result_folder(place) and len(fingerprints) <= 1

    def find() -> None:
        if not (chosen := choose_folder(front_window(viewer), "Find the study")):
            return
        if found := next(filter(is_this_worm, (chosen / folder.name, chosen)), None):
            saver.storage.worm = found
        save_worm(viewer, saver, jobs, then)

    def save() -> None:
        if not is_result_folder(folder):  # It has moved while the question was open.
            save_worm(viewer, saver, jobs, then)
            return
        needed = saver.needs_export_to(folder)
        saving = saver.export(folder, **extras_of(folder)) if needed else None
        jobs.start(
            f"Saving {folder.name}",
            lambda _: saving.result() if saving else [],
            partial(then, folder),
        )

    if not is_this_worm(folder):
        text = (
            f"{folder.name} was not saved, because it is no longer in {folder.parent}. If you have "
            "moved the study, show where it is now. Or cancel, and export the worm elsewhere."
        )
        ask(viewer, text, {"Find the study…": find})
    elif (
        saver.needs_export_to(folder)
        and has_corrections(folder)
        and (loss := saver.storage.overwrite_warning(folder))
    ):
        ask(viewer, f"{loss} Overwrite?", {"Overwrite": save}, risky=True)
    else:
        save()


def saved_message(folder: Path, notices: Sequence[str]) -> Message:
    return Message.of(f"Saved {folder.name}.", notices)
