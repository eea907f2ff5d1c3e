"""Each track's name: that of its nucleus, with the doubt of the match and of the name joined."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.recordings import Recording, Track
from napari_sinkhorn_seg.pipeline.result import Result

_LEAST_PAIR = 0.02  # A less likely pair, as with another animal, gives no name at all.


@dataclass(frozen=True, eq=False)
class NamedNuclei:
    """K nuclei of a result or a table.

    Attributes:
        labels: (K,) from 1.
        xyz_um: (K, 3).
        names: (K,) "" where unnamed.
        chances: (K,) for each, the probability of its name and of others that it may have.
    """

    labels: tuple[int, ...]
    xyz_um: np.ndarray
    names: tuple[str, ...]
    chances: tuple[dict[str, float], ...]

    @property
    def titles(self) -> dict[int, str]:
        """By label, what to call each."""
        return {k: name or f"nucleus {k}" for k, name in zip(self.labels, self.names, strict=True)}

    @classmethod
    def of(cls, result: Result) -> "NamedNuclei":
        nuclei = result.nuclei
        return cls(
            tuple(n.label for n in nuclei),
            np.reshape([n.xyz_um for n in nuclei], (-1, 3)),
            tuple(n.name for n in nuclei),
            tuple(
                dict(() if n.pinned else n.alternatives) | {n.name: n.confidence} for n in nuclei
            ),
        )


@dataclass(frozen=True)
class TrackName:
    """A row of the table of names.

    Attributes:
        track: its number or other identifier, as text, as the user's file has it.
        name: "" if the track has no likely nucleus, or that has no name.
        confidence: the probability that both the nucleus and its name are right; 0 with no name.
        name_2, confidence_2: the likeliest other name.
        label: the nucleus, in the result or the table; 0 for none.
        match_confidence: the probability that the track is that nucleus.
        pinned: a person settled the nucleus, or that there is none.
    """

    track: str
    name: str
    confidence: float
    name_2: str
    confidence_2: float
    label: int
    match_confidence: float
    pinned: bool


def track_names(recording: Recording, nuclei: NamedNuclei) -> tuple[TrackName, ...]:
    """With the names that the nuclei have now. A nucleus that was deleted names no track."""
    rows = {label: row for row, label in enumerate(nuclei.labels)}
    present = {label: label for label in rows}

    def named(track: Track) -> TrackName:
        name = nuclei.names[rows[track.label]] if track.chance >= _LEAST_PAIR else ""
        chances: dict[str, float] = defaultdict(float)
        for label, chance in track.candidates:
            for other, of_name in nuclei.chances[rows[label]].items():
                chances[other] += chance * of_name * bool(other)
        confidence = min(chances.pop(name, 0.0), 1.0)
        second = max(chances.items(), key=lambda item: item[1], default=("", 0.0))
        second = second if second[1] > 0 else ("", 0.0)
        return TrackName(
            track.id, name, confidence, *second, track.label, track.chance, track.pinned
        )

    return tuple(named(track.relabelled(present)) for track in recording.tracks)


def summary_of(names: tuple[TrackName, ...]) -> str:
    named, sure = sum(bool(n.name) for n in names), sum(n.confidence >= SURE for n in names)
    pins = f" {count} pinned." if (count := sum(n.pinned for n in names)) else ""
    return f"{len(names)} tracks, {named} named, {sure} with confidence of {SURE} or more.{pins}"
