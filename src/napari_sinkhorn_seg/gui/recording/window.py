"""The window in which a person goes through the pairs, and pins or breaks them."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtGui import QKeySequence, QResizeEvent, QShortcut
from qtpy.QtWidgets import (
    QCheckBox,
    QDialog,
    QHeaderView,
    QPushButton,
    QSlider,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from napari_sinkhorn_seg.gui.common.dialogs import Message, choose_file, in_dock_terms
from napari_sinkhorn_seg.gui.common.jobs import Jobs
from napari_sinkhorn_seg.gui.common.parts import (
    STYLE,
    Choice,
    button,
    column,
    key_name,
    plain_label,
    refuse_focus,
    row,
    set_role,
    single_shot,
    text_height,
    text_width,
)
from napari_sinkhorn_seg.gui.recording.pairs import Pairs
from napari_sinkhorn_seg.gui.recording.picture import Picture, Scene
from napari_sinkhorn_seg.io.exports.track_names import title_of_recording
from napari_sinkhorn_seg.io.tracks.volumes import Volume, movie_of, read_volume
from napari_sinkhorn_seg.recording.names import summary_of, track_names
from napari_sinkhorn_seg.recording.overlay import certainty, nuclei_in_recording, unsure_rows

_ROW = Qt.ItemDataRole.UserRole
_DOUBLE_PRESS_MS = 300  # An Enter so soon after the next pair is drawn is a slip.


class PairsWindow(QDialog):
    """`track` is the chosen track's row, or -1. `save` asks where to write the names."""

    def __init__(self, parent: QWidget, pairs: Pairs, save: Callable[[], object]) -> None:
        super().__init__(parent)
        self.pairs, self.track = pairs, -1
        self.jobs = Jobs(self, self._say)
        self._movie: Path | None = None
        self._volume: tuple[int, Volume] | None = (0, pairs.volume) if pairs.volume else None
        self._answered: set[int] = set()  # Tracks whose answers are still being solved.
        self._chosen: int | None = None  # The label that the person chose for the track.
        self._unseen = False  # The picture has not been drawn since the last answer.
        self._just_seen = single_shot(self, lambda: None)
        self.setWindowFlag(Qt.WindowType.WindowMaximizeButtonHint)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setStyleSheet(STYLE)
        self.picture = Picture()
        self.time = QSlider(Qt.Orientation.Horizontal)
        self.time.setMaximum(len(pairs.tracks.times) - 1)
        self.time.setValue(0 if pairs.volume else int(pairs.tracks.counts.argmax()))
        self._time_title = plain_label(wrap=False)
        self.summary, self.message = plain_label(role="info"), plain_label(role="info")
        self.message.setMinimumHeight(text_height(2) + 12)
        self.only_unsure = QCheckBox()
        self.only_unsure.setChecked(True)
        self.table = QTreeWidget()
        self.table.setHeaderLabels(["Track", "Name", "Confidence", "Pair"])
        self.table.setRootIsDecorated(False)
        self.table.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.table.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.nucleus = Choice(
            "The nucleus to pin this track to. You can also click it in a close-up."
        )
        self._lay_out(save)
        self.table.currentItemChanged.connect(self._on_item)
        self.only_unsure.toggled.connect(self._refresh)
        self.nucleus.activated.connect(lambda: self._choose(self.nucleus.value()))
        self.time.valueChanged.connect(self._on_time)
        self.picture.mpl_connect("draw_event", self._on_drawn)
        self.picture.track_clicked.connect(self.select)
        self.picture.nucleus_clicked.connect(lambda row: self._choose(self._nuclei.labels[row]))
        pairs.names.changed.connect(self._on_changed)
        pairs.names.said.connect(self._say)
        self.resize(self.screen().availableSize().boundedTo(parent.window().size()) * 0.96)
        self._refresh()
        self.table.setFocus()
        self.jobs.start("", lambda _: movie_of(pairs.tracks), self._open_movie)

    def _lay_out(self, save: Callable[[], object]) -> None:
        def command(title: str, tip: str, action: Callable[[], object], *keys: str) -> QPushButton:
            made = button(title, f"{tip} ({key_name(keys[0])})" if keys else tip, action)
            made.setAutoDefault(False)
            refuse_focus(made)
            for key in keys:
                shortcut = QShortcut(QKeySequence(key), self)
                shortcut.setAutoRepeat(False)
                shortcut.activated.connect(made.click)
            return made

        names = self.pairs.names
        self._pin = command("Pin", "This track is that nucleus", self._on_pin, "Return", "Enter")
        self._pin.setObjectName("primary")
        self._break = command(
            "Break", "This track is not that nucleus", self._on_break, "Delete", "Backspace"
        )
        self._release = command(
            "Release", "Take back what you said of this track", self._on_release
        )
        volume = command(
            "Volume…", "Show the recording's movie, or one volume of it", self._on_volume
        )
        last = (
            command("Undo", "Take back the last correction", names.undo, "Ctrl+Z"),
            command("Redo", "Make it again", names.redo, "Ctrl+Shift+Z", "Ctrl+Y"),
            command("Solve again", "After you added or moved nuclei", self.pairs.solve),
            command("Save names…", "Write the table, with a row for each track", save),
        )
        refuse_focus(self.time, self.only_unsure, self.nucleus)
        left, right = QWidget(), QWidget()
        times = row(self._time_title, self.time, volume, stretch=self.time)
        column(left, self.picture, times, stretch=self.picture)
        self._about = plain_label(role="heading", wrap=False)
        answer = row(self._about, self.nucleus, stretch=self.nucleus)
        parts = self.summary, self.only_unsure, self.table, answer
        buttons = row(self._pin, self._break, self._release)
        column(right, *parts, buttons, self.message, row(*last), stretch=self.table)
        right.setFixedWidth(text_width("M" * 33))
        column(self, row(left, right, stretch=left)).setContentsMargins(6, 6, 6, 6)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._draw()

    def select(self, track: int) -> None:
        """Choose a track, and a time at which it is seen."""
        moved_on = track != self.track
        self.track, self._chosen = track, None if moved_on else self._chosen
        times = self.pairs.tracks.times_of(track)
        self._list_tracks()
        self._list_nuclei()
        single = moved_on and not self._movie
        wanted = self._volume[0] if self._volume and single else self.time.value()
        nearest = int(times[np.abs(times - wanted).argmin()]) if len(times) else wanted
        if nearest == self.time.value():
            self._draw()
        self.time.setValue(nearest)

    def _on_item(self, item: QTreeWidgetItem | None) -> None:
        if item:
            self.select(item.data(0, _ROW))

    def _on_changed(self) -> None:
        self._answered.clear()
        self._refresh()

    def _refresh(self) -> None:
        self._recording, self._nuclei = self.pairs.recording, self.pairs.names.nuclei
        recording, present = self._recording, {label: label for label in self._nuclei.labels}
        if recording:
            self._recording = recording = recording.relabelled(present)
            self.setWindowTitle(f"Check the pairs: {title_of_recording(recording)}")
        self._names = track_names(recording, self._nuclei) if recording else ()
        self._unsure = unsure_rows(recording) if recording else []
        doubts = recording.warnings if recording else ()
        text = summary_of(self._names) if recording else "These tracks are not matched."
        self.summary.setText(in_dock_terms(text, *doubts))
        set_role(self.summary, "warning" if doubts else "info")
        self.only_unsure.setText(f"Only the unsure pairs ({len(self._unsure)})")
        self.table.clear()
        self.select(self.track if self.track >= 0 and recording else next(iter(self._unsure), -1))

    def _list_tracks(self) -> None:
        rows = self._unsure if self.only_unsure.isChecked() else list(range(len(self._names)))
        rows = [self.track] * (self.track >= 0 and self.track not in rows) + rows
        with QSignalBlocker(self.table):
            listed = map(self.table.topLevelItem, range(self.table.topLevelItemCount()))
            if self.track not in (shown := [item.data(0, _ROW) for item in listed]):
                self.table.clear()
                titles = self._nuclei.titles
                self.table.addTopLevelItems([self._item(row, titles) for row in rows])
                shown = rows
            if self.track >= 0:
                self.table.setCurrentItem(self.table.topLevelItem(shown.index(self.track)))

    def _item(self, row: int, titles: dict[int, str]) -> QTreeWidgetItem:
        assert self._recording
        name, track = self._names[row], self._recording.tracks[row]
        pair = "pinned" if track.pinned else _share(certainty(track))
        text = name.name or f"({titles.get(track.label, 'no nucleus')})"
        item = QTreeWidgetItem([track.id, text, _share(name.confidence) * bool(name.name), pair])
        item.setData(0, _ROW, row)
        return item

    def _list_nuclei(self) -> None:
        """The likely nuclei first, then none, and then all the others by name."""
        track = self._recording.tracks[self.track] if self._recording and self.track >= 0 else None
        for widget in (self.nucleus, self._pin, self._break):
            widget.setEnabled(track is not None)
        self._release.setEnabled(bool(track and track.is_corrected))
        self._about.setText(f"Track {track.id[:12]} is" if track else "Choose a track")
        if track:
            titles, chances = self._nuclei.titles, dict(track.candidates)
            likely = [(f"{titles[label]}   {_share(p)}", label) for label, p in chances.items()]
            others = sorted((text, label) for label, text in titles.items() if label not in chances)
            chosen = track.label if self._chosen is None else self._chosen
            self.nucleus.offer([*likely, ("no nucleus", 0), *others], chosen)
        else:
            self.nucleus.offer([])

    def _draw(self) -> None:
        recording, nuclei, tracks, time = (
            self._recording,
            self._nuclei,
            self.pairs.tracks,
            self.time.value(),
        )
        self._time_title.setText(f"Time {tracks.times[time]:g}")
        if not recording:
            self.picture.show_scene(None)
            return
        seen = np.full((len(tracks.ids), 3), np.nan)
        seen[tracks.track[tracks.at(time)]] = tracks.xyz_um[tracks.at(time)]
        column_of = {label: column for column, label in enumerate(nuclei.labels)}
        self._break.setEnabled(bool(self.nucleus.value()))
        scene = Scene(
            tracks=seen,
            ids=tracks.ids,
            nuclei=nuclei_in_recording(recording, nuclei, tracks, time),
            titles=list(nuclei.titles.values()),
            partners=np.array([column_of.get(track.label, -1) for track in recording.tracks]),
            unsure=np.isin(range(len(seen)), self._unsure),
            track=self.track,
            nucleus=column_of.get(self.nucleus.value(), -1),
            volume=self._volume[1] if self._volume and self._volume[0] == time else None,
        )
        self.picture.show_scene(scene)

    def _choose(self, label: int) -> None:
        self._chosen = label
        self._list_nuclei()
        self._draw()

    @property
    def takes_answers(self) -> bool:
        return not (self._unseen or self._just_seen.isActive())

    def _may_answer(self) -> bool:
        if may := self.takes_answers:
            self._unseen, self._chosen = True, None
            self.picture.draw_idle()
        return may

    def _on_drawn(self, _: object) -> None:
        if self._unseen:
            self._unseen = False
            self._just_seen.start(_DOUBLE_PRESS_MS)

    def _on_pin(self) -> None:
        track, label = self.track, self.nucleus.value()
        if not self._may_answer():
            return
        place = self._unsure.index(track) if track in self._unsure else 0
        self._answered.add(track)
        waiting = [
            r for r in self._unsure[place:] + self._unsure[:place] if r not in self._answered
        ]
        if waiting and track in self._unsure:
            self.select(waiting[0])
        self.pairs.pin(track, label)

    def _on_break(self) -> None:
        if self._may_answer():
            self.pairs.break_pair(self.track, self.nucleus.value())

    def _on_release(self) -> None:
        self.pairs.release(self.track)

    def _on_time(self) -> None:
        self._draw()
        if self._movie:
            self._open_movie(self._movie)

    def _on_volume(self) -> None:
        self._open_movie(choose_file(self, "Open the recording's movie, or one volume of it"))

    def _open_movie(self, path: Path | None) -> None:
        tracks, time = self.pairs.tracks, self.time.value()

        def show(volume: Volume) -> None:
            self._movie = path if volume.times > 1 else None
            self._volume = time if volume.times > 1 else volume.time_of(tracks), volume
            self.time.setValue(self._volume[0])
            self._draw()

        if path:
            self.jobs.start("", lambda _: read_volume(path, tracks, time), show)

    def _say(self, message: Message) -> None:
        self.message.setText(message.text)
        set_role(self.message, message.level)


def _share(probability: float) -> str:
    """Rounded down, so that nothing unsure reads as 0.90, or as 1.00."""
    return f"{int(probability * 100 + 1e-9) / 100:.2f}"
