"""One recording in the window: its tracks, their pairs, and the changes that a person makes."""

from collections.abc import Callable
from dataclasses import dataclass, field

from napari_sinkhorn_seg.errors import InputError, collected_warnings
from napari_sinkhorn_seg.gui.recording.sources import Names, Recordings
from napari_sinkhorn_seg.io.tracks.volumes import Volume
from napari_sinkhorn_seg.pipeline.recordings import Recording
from napari_sinkhorn_seg.recording.names import NamedNuclei
from napari_sinkhorn_seg.recording.pairing import corrected, released, same_recording
from napari_sinkhorn_seg.recording.tracks import Tracks
from napari_sinkhorn_seg.store.tracks import match_again


@dataclass(eq=False)
class Pairs:
    """Each change is one step of undo, and solves the rest again.

    Attributes:
        volume: one that has no file, as the demo's.
        notices: from reading and matching the tracks.
    """

    names: Names
    tracks: Tracks
    volume: Volume | None = None
    notices: list[str] = field(default_factory=list)

    @property
    def recording(self) -> Recording | None:
        """None before the match, and once that is undone."""
        return self._among(self.names.recordings)

    def solve(self, title: str = "Matched the tracks again") -> None:
        self._change(title, None)

    def pin(self, row: int, label: int) -> None:
        title = f"Pinned track {self.tracks.ids[row]} to {self.title_of(label)}"
        self._change(title, lambda now: corrected(now, self.tracks, row, label, pin=True))

    def break_pair(self, row: int, label: int) -> None:
        title = f"Broke track {self.tracks.ids[row]} from {self.title_of(label)}"
        self._change(title, lambda now: corrected(now, self.tracks, row, label, pin=False))

    def release(self, row: int) -> None:
        self._change(f"Released track {self.tracks.ids[row]}", lambda now: released(now, row))

    def title_of(self, label: int) -> str:
        return self.names.nuclei.titles.get(label, "no nucleus")

    def _among(self, recordings: Recordings) -> Recording | None:
        found = same_recording(self.tracks, recordings)
        return found if found and tuple(t.id for t in found.tracks) == self.tracks.ids else None

    def _change(self, title: str, correct: Callable[[Recording], Recording] | None) -> None:
        def change(nuclei: NamedNuclei, recordings: Recordings) -> Recordings:
            if correct:
                if not (own := self._among(recordings)):
                    raise InputError("These tracks are no longer matched. Press Match first.")
                recordings = tuple(correct(each) if each is own else each for each in recordings)
            with collected_warnings(self.notices.append):
                recording, before = match_again(nuclei, self.tracks, recordings)
            kept = tuple(recording if each is before else each for each in recordings)
            return kept if before else (*kept, recording)

        self.names.change(title, change)
