"""The Tracks tab: choose a recording's tracks, match them to the names, and save the table."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from qtpy.QtWidgets import QLineEdit, QWidget

from napari_sinkhorn_seg.errors import collected_warnings
from napari_sinkhorn_seg.gui.common.dialogs import (
    Message,
    ask,
    choose_file,
    choose_new_file,
    explain,
    in_dock_terms,
)
from napari_sinkhorn_seg.gui.common.jobs import Jobs
from napari_sinkhorn_seg.gui.common.parts import (
    Choice,
    button,
    column,
    form,
    plain_label,
    row,
    set_role,
)
from napari_sinkhorn_seg.gui.keeping.workspace import Workspace
from napari_sinkhorn_seg.gui.recording.pairs import Pairs
from napari_sinkhorn_seg.gui.recording.sources import Names, Recordings, ResultNames, TableNames
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.io.exports.track_names import title_of_recording
from napari_sinkhorn_seg.io.tracks import read_tracks
from napari_sinkhorn_seg.io.tracks.volumes import Volume
from napari_sinkhorn_seg.pipeline.recordings import Recording
from napari_sinkhorn_seg.recording.names import NamedNuclei, summary_of, track_names
from napari_sinkhorn_seg.recording.tracks import Tracks
from napari_sinkhorn_seg.store.tracks import read_named, save_names
from napari_sinkhorn_seg.synthetic.recording import VOXEL_SIZE_UM, SampleRecording

if TYPE_CHECKING:
    from napari_sinkhorn_seg.gui.recording.window import PairsWindow

_ABOUT = (
    "Carry the names to a calcium recording of the same animal, whose nuclei another program has "
    "tracked."
)
_FORMATS = "A table, TrackMate's spots, a label image, ZephIR's annotations.h5, or an NWB file"
_TABLE_PINS = "A table of names cannot keep pins, so save the names before you close the plugin."


class TracksPanel(QWidget):
    """`pairs` is the recording whose tracks have been read, if there is one."""

    def __init__(self, space: Workspace) -> None:
        super().__init__()
        self._space = space
        self.names: Names | None = None
        self.pairs: Pairs | None = None
        self.pairs_window: PairsWindow | None = None
        self._path: Path | None = None
        self._sample: Pairs | None = None
        self.jobs = Jobs(self, space.say)
        self._saved: set[Recording] = set()
        self.source = Choice("The open result, or a table with name, x_um, y_um and z_um")
        self.file = Choice("The recordings that are matched to these names")
        self.sizes = [QLineEdit(placeholderText=axis) for axis in "zyx"]
        for field in self.sizes:
            field.setToolTip("Of the recording. It is needed only if the file counts in voxels.")
            field.returnPressed.connect(self._on_match)
        table = button("Table…", "Take the names from a table of named centres", self._on_table)
        tracks = button("Open…", _FORMATS, self._on_open)
        self._match = button("Match", "Find each track's nucleus", self._on_match, role="primary")
        self.summary = plain_label(role="info")
        self._with_a_match = (
            button("Check the pairs…", "See both clouds, and pin or break pairs", self._on_check),
            button("Save names…", "Write the table, with a row for each track", self._on_save),
            button("Remove", "Forget this recording's pairs", self._on_remove),
        )
        fields = QWidget()
        rows = {
            "Names": row(self.source, table, stretch=self.source),
            "Tracks": row(self.file, tracks, stretch=self.file),
            "Voxel size (µm)": row(*self.sizes),
        }
        form(fields, rows)
        parts = plain_label(_ABOUT), fields, self._match, self.summary, row(*self._with_a_match)
        column(self, *parts).addStretch(1)
        self.source.activated.connect(self._on_source_chosen)
        self.file.activated.connect(self._on_file_chosen)
        space.result_opened.connect(self._on_result)
        self.jobs.busy_changed.connect(self.setDisabled)
        self._on_result()

    def offer(self, sample: SampleRecording) -> None:
        """The demo's recording of the open result. It is matched when the user asks."""
        assert self.names
        tracks = replace(sample.tracks, path="synthetic recording", voxel_size_um=VOXEL_SIZE_UM)
        volume = Volume.of(sample.volume[None], VOXEL_SIZE_UM)
        self._sample = Pairs(self.names, tracks, volume)
        self._choose(Path(tracks.path))

    @property
    def recording(self) -> Recording | None:
        """The match of the chosen file. A result has it before that file is read again."""
        if self.pairs:
            return self.pairs.recording
        kept = self.names.recordings if self.names else ()
        return next((each for each in kept if Path(each.path) == self._path), None)

    def _on_result(self) -> None:
        if self._space.screen and not self._has_unsaved_pins():
            self._use(ResultNames(self._space.screen.session))
        self._refresh()

    def _on_source_chosen(self) -> None:
        if not self.source.value() and isinstance(self.names, TableNames) and self._space.screen:
            self._leave_names(partial(self._use, ResultNames(self._space.screen.session)))
        self._refresh()

    def _on_table(self) -> None:
        def read(path: Path) -> None:
            notices: list[str] = []
            try:
                with collected_warnings(notices.append):
                    nuclei = read_named(path)[0]
            except Exception as error:
                self._space.say(explain(error))
                return
            self._use(names := TableNames(path, nuclei), keep_file=True)
            names.said.connect(self._space.say)
            self._space.say(Message.of(f"{path.name} has {len(nuclei.names)} nuclei.", notices))

        if path := choose_file(self, "Open a table of named centres"):
            self._leave_names(partial(read, path))

    def _has_unsaved_pins(self) -> bool:
        kept = self.names.recordings if isinstance(self.names, TableNames) else ()
        return any(each.corrections and each not in self._saved for each in kept)

    def _leave_names(self, then: Callable[[], object]) -> None:
        if self._has_unsaved_pins():
            text = "You have pinned or broken pairs, and not saved the names. Discard that work?"
            ask(self._space.viewer, text, {"Discard": then}, risky=True)
        else:
            then()

    def _use(self, names: Names, keep_file: bool = False) -> None:
        self.names, path = names, self._path if keep_file or not self.names else None
        self._sample = None
        self.jobs.cancel()
        names.changed.connect(self._refresh)
        self._choose(Path(names.recordings[-1].path) if names.recordings else path)

    def _choose(self, path: Path | None) -> None:
        if self.pairs_window:
            self.pairs_window.close()
        sample = self._sample
        self._path, self.pairs = (
            path,
            sample if sample and Path(sample.tracks.path) == path else None,
        )
        if recording := self.recording:
            self._show_size(recording.voxel_size_um)
        self._refresh()

    def _show_size(self, size_um: Triple | None) -> None:
        for field, size in zip(self.sizes, size_um or (0, 0, 0), strict=True):
            field.setText(f"{size:.6g}" if size else "")

    def _on_file_chosen(self) -> None:
        if self.file.value() != self._path:
            self._choose(self.file.value())

    def _on_open(self) -> None:
        if path := choose_file(self, "Open the tracks of a recording"):
            self._show_size(None)  # The last file's size must not overrule this one's.
            self._choose(path)
            if self.names:
                self._on_match()

    def _on_match(self) -> None:
        self._read(lambda pairs: pairs.solve("Matched the tracks"))

    def _on_check(self) -> None:
        def show(pairs: Pairs) -> None:
            from napari_sinkhorn_seg.gui.recording.window import PairsWindow  # It loads matplotlib.

            if not pairs.recording:  # The file has changed since it was matched.
                pairs.solve()
            self._space.say(Message(""))
            if not self.pairs_window:
                self.pairs_window = PairsWindow(self, pairs, self._on_save)
                self.pairs_window.finished.connect(self._on_window_closed)
            self.pairs_window.show()
            self.pairs_window.activateWindow()

        if self.pairs:
            show(self.pairs)
        else:
            self._read(show)

    def _on_window_closed(self) -> None:
        self.pairs_window = None

    def _read(self, then: Callable[[Pairs], object]) -> None:
        names, path, notices = self.names, self._path, list[str]()
        if not (names and path):
            return
        if self.pairs and self.pairs is self._sample:
            then(self.pairs)
            return

        def read(_: object) -> Tracks:
            with collected_warnings(notices.append):
                tracks = read_tracks(path, typed if any(typed) else None)
            _ = tracks.shapes  # The slow part of a first match.
            return tracks

        def keep(tracks: Tracks) -> None:
            self._choose(Path(tracks.path))
            self._show_size(tracks.voxel_size_um)
            self.pairs = Pairs(names, tracks, None, notices)
            self._refresh()
            then(self.pairs)

        typed = [field.text().strip().replace(",", ".") for field in self.sizes]
        self._space.say(Message(f"Reading {path.name}…"))
        self.jobs.start("Reading the tracks", read, keep)

    def _on_save(self) -> None:
        names, shown = self.names, self.recording
        if not (names and shown):
            return
        name = f"{title_of_recording(shown)}_names.csv"
        if not (path := choose_new_file(self.pairs_window or self, "Save the tracks' names", name)):
            return

        def save(nuclei: NamedNuclei, recordings: Recordings) -> Message:
            recording = next((each for each in recordings if each.path == shown.path), shown)
            # The dialog has asked about the name that was typed.
            target = path if path.suffix else path.with_suffix(".csv")
            remedy = None if path.suffix else "Choose another name."
            written = save_names(recording, nuclei, target, getattr(names, "path", ""), remedy)[1]
            self._saved.add(recording)
            return Message(f"Saved {' and '.join(file.name for file in written)}.")

        names.after_changes(save)

    def _on_remove(self) -> None:
        if self.names and (shown := self.recording):
            title = f"Removed the recording {title_of_recording(shown)}"
            self.names.change(title, lambda _, kept: tuple(r for r in kept if r.path != shown.path))

    def _refresh(self) -> None:
        names, recording = self.names, self.recording
        table = names.path if isinstance(names, TableNames) else None
        sources: list[tuple[str, Path | None]] = [("The open result", None)] * bool(
            self._space.screen
        )
        sources += [(table.name, table)] if table else []
        self.source.offer(sources or [("Run a stack first", None)], table)
        paths = [Path(each.path) for each in names.recordings] if names else []
        paths = list(dict.fromkeys(filter(None, (*paths, self._path))))
        titles = [(str(Path(*path.parts[-2:])), path) for path in paths]
        self.file.offer(titles or [("None is open", None)], self._path)
        self._match.setEnabled(bool(names and self._path))
        for each in self._with_a_match:
            each.setEnabled(recording is not None)
        self.summary.setVisible(recording is not None)
        if names and recording:
            notices = [
                *recording.warnings,
                *dict.fromkeys(self.pairs.notices if self.pairs else ()),
            ]
            notices += [_TABLE_PINS] * bool(table and recording.corrections)
            text = summary_of(track_names(recording, names.nuclei))
            self.summary.setText(in_dock_terms(text, *notices, between="\n\n"))
            set_role(self.summary, "warning" if notices else "info")
