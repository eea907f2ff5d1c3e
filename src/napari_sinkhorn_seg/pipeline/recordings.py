"""What a result keeps of a recording: which nucleus each track is, and what a person said of it.

A track holds no name. It has that of its nucleus, so renaming a neuron renames its track.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from napari_sinkhorn_seg.imaging.stack import Triple


@dataclass(frozen=True)
class Track:
    """One track of a recording.

    Attributes:
        id: as the user's file has it.
        xyz_um: its mean position, by which it is recognised in a copy of that file.
        label: its nucleus; 0 for none.
        candidates: (label, probability) of the nuclei that it might be.
        pinned: a person settled `label`, which may be 0.
        broken: the labels that a person ruled out.
    """

    id: str
    xyz_um: Triple
    label: int = 0
    candidates: tuple[tuple[int, float], ...] = ()
    pinned: bool = False
    broken: tuple[int, ...] = ()

    @property
    def is_corrected(self) -> bool:
        return self.pinned or bool(self.broken)

    @property
    def chance(self) -> float:
        """The probability that it is its nucleus; 0 without one."""
        return dict(self.candidates).get(self.label, 0.0)

    def relabelled(self, label_of: Mapping[int, int]) -> "Track":
        """With new labels for its nuclei. One that has none is forgotten, and so is a pin to it."""
        return replace(
            self,
            label=label_of.get(self.label, 0),
            candidates=tuple((label_of[old], p) for old, p in self.candidates if old in label_of),
            pinned=self.pinned and (not self.label or self.label in label_of),
            broken=tuple(label_of[old] for old in self.broken if old in label_of),
        )


@dataclass(frozen=True)
class Recording:
    """The tracks of one file, matched to the nuclei of a result.

    Attributes:
        path: of the tracks; "" if they came from no file.
        voxel_size_um: (z, y, x), if it is known.
        warnings: why the match is not to be trusted.
    """

    path: str
    voxel_size_um: Triple | None
    tracks: tuple[Track, ...]
    warnings: tuple[str, ...] = ()

    @property
    def corrections(self) -> int:
        return sum(track.is_corrected for track in self.tracks)

    def relabelled(self, label_of: Mapping[int, int]) -> "Recording":
        return replace(self, tracks=tuple(track.relabelled(label_of) for track in self.tracks))
