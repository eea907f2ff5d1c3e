"""One row of a result."""

from dataclasses import dataclass
from typing import Literal

from napari_sinkhorn_seg.imaging.stack import Triple

Status = Literal["auto", "confirmed", "added", "deleted", "artefact"]


@dataclass(frozen=True, kw_only=True)
class Nucleus:
    """A nucleus as users see it.

    Attributes:
        label: its value in the label image, from 1; it stays through edits and is never reused.
        name: "" where unnamed.
        confidence: probability that `name` is right; 1 where the user chose it.
        alternatives: up to four next-best (name, probability), best first.
        xyz_um: centre; (0, 0, 0) is the centre of the first voxel.
        colour: red, green, blue above background, in the stack's counts; NaN without colour.
        white: the same for the white channel; NaN without one.
        reporter: the same for the reporter channel; NaN without one.
        status: "deleted" and "artefact" occur only in `Result.removed`.
        pinned: the user has settled the name, so no later edit changes it.
        hint: a name that was suggested and not yet checked; it makes that name likelier.
        region: "head" or "tail"; "" where the nucleus was placed in neither.
    """

    label: int
    name: str
    confidence: float
    alternatives: tuple[tuple[str, float], ...]
    xyz_um: Triple
    colour: Triple
    white: float
    reporter: float
    volume_um3: float
    status: Status
    pinned: bool
    hint: str = ""
    region: str = ""
