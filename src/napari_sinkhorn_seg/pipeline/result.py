"""The outcome of a run, whole: it can be shown, edited and exported without the stack."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from napari_sinkhorn_seg.atlas.cells import Identifiers
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.atlas.remarks import Certainty, Remarks
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.grid import Box
from napari_sinkhorn_seg.imaging.stack import Channels, Origin, Triple
from napari_sinkhorn_seg.imaging.voxels import Voxels
from napari_sinkhorn_seg.mixture.model import Convergence
from napari_sinkhorn_seg.naming.result import SURE, Naming
from napari_sinkhorn_seg.pipeline.outlines import Masks, Outlines
from napari_sinkhorn_seg.pipeline.recordings import Recording
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.voxel_fit import VoxelFit

_WHOLE = (slice(None),) * 3
# A probability; a nucleus less likely than this to be a neuron would not show in that neuron's map.
_LEAST_CHANCE = 1e-3
# The confidence of a doubtful name that the atlas cannot weigh, such as "glia?". A convention.
_UNWEIGHED = 0.5
_NOT_SURE = SURE - 0.01
_UNCONVERGED = (
    "The fit was still moving when it stopped, so some outlines may be off. "
    "Check the voxel size and the nucleus radius."
)

Status = Literal["auto", "confirmed", "added", "deleted", "artefact"]


@dataclass(frozen=True)
class Declared:
    """The neurons that a study takes to be absent, or of another colour, in this worm's group.

    `resembles` pairs a recoloured class with one whose colour it has in that group.
    """

    absent: tuple[str, ...] = ()
    recoloured: tuple[str, ...] = ()
    resembles: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Decisions:
    """What people have said. The dictionaries are by label.

    Attributes:
        pins: settled names.
        hints: names that were suggested, and that nobody has checked.
        absent: neurons that this animal lacks.
    """

    pins: dict[int, str] = field(default_factory=dict)
    hints: dict[int, str] = field(default_factory=dict)
    statuses: dict[int, Status] = field(default_factory=dict)
    remarks: dict[int, Remarks] = field(default_factory=dict)
    absent: set[str] = field(default_factory=set)
    declared: Declared = Declared()
    identifiers: dict[int, Identifiers] = field(default_factory=dict)

    @classmethod
    def of(cls, result: "Result") -> "Decisions":
        return cls(
            pins={n.label: n.name for n in result.nuclei if n.pinned},
            hints={n.label: n.hint for n in result.nuclei if n.hint},
            statuses={n.label: n.status for n in result.nuclei},
            remarks={n.label: n.remarks() for n in result.nuclei},
            absent=set(result.absent_names),
            declared=result.declared,
            identifiers={n.label: n.identifiers for n in result.nuclei},
        )


@dataclass(frozen=True, kw_only=True)
class Nucleus(Remarks):
    """A nucleus as users see it, with their remarks on it.

    Attributes:
        label: its value in the label image, from 1; it stays through edits and is never reused.
        name: "" where unnamed.
        confidence: probability that `name` is right; 1 where the user is certain of it.
        alternatives: up to four next-best (name, probability), best first. Beside a pinned name,
            they are what place and colour alone say.
        xyz_um: centre; (0, 0, 0) is the centre of the first voxel.
        colour: red, green, blue above background, in the stack's counts; NaN without colour.
        white: the same for the white channel; NaN without one.
        reporter: the same for the reporter channel; NaN without one.
        status: "deleted" and "artefact" occur only in `Result.removed`.
        pinned: the user has settled the name, so no later edit changes it.
        hint: a name that was suggested and not yet checked; it makes that name likelier.
        region: "head" or "tail"; "" where the nucleus was placed in neither.
        evidence: what place and colour alone give for a name that a person chose; otherwise NaN.
        identifiers: (heading, value) of the user's own numbers, from their table of centres.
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
    evidence: float = np.nan
    identifiers: Identifiers = ()

    @property
    def certainty(self) -> Certainty | Literal[""]:
        """How sure the person was; "" if nobody has answered for this nucleus."""
        return "certain" if self.pinned else self.doubt

    @property
    def is_corrected(self) -> bool:
        """Whether a person has said or changed anything about it."""
        return self.pinned or self.status != "auto" or self.remarks() != Remarks()


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Never changed: an edit makes a new one.

    Attributes:
        nuclei: in order of label, as are the rows of `naming` and the live blobs of `fit`.
        removed: what the user deleted, as it was then.
        naming: None where the stack has no colour.
        settings: with the nucleus radius that was used, also if it was `radius_estimated`.
        fingerprint: of the stack; "" in a result that was stored without it.
        projection: (y, x, 3) uint8.
        notices: warnings from reading and filtering the stack.
        next_label: the label that the next new nucleus will get.
        given_masks: the user's own outlines, which take the place of the fitted ones.
        absent_names: neurons that a person marked as truly absent; no nucleus gets their names.
        reporter_threshold: the person's own, in counts; None for the automatic one.
        recordings: those whose tracks were matched to these nuclei in the window.
    """

    nuclei: tuple[Nucleus, ...]
    removed: tuple[Nucleus, ...] = ()
    naming: Naming | None
    atlas: Atlas
    settings: Settings
    radius_estimated: bool = False
    channels: Channels
    origin: Origin
    fingerprint: str = ""
    projection: np.ndarray
    notices: tuple[str, ...]
    convergence: Convergence
    edited: bool = False
    next_label: int
    voxels: Voxels
    fit: VoxelFit
    given_masks: Masks | None = None
    absent_names: tuple[str, ...] = ()
    declared: Declared = Declared()
    reporter_threshold: float | None = None
    recordings: tuple[Recording, ...] = ()

    def __repr__(self) -> str:
        named = sum(bool(nucleus.name) for nucleus in self.nuclei)
        return f"<Result: {len(self.nuclei)} nuclei, {named} named>"

    @property
    def shape_zyx(self) -> tuple[int, int, int]:
        return self.voxels.grid.stack_shape_zyx

    @property
    def voxel_size_um(self) -> Triple:
        return self.voxels.grid.stack_voxel_um

    @property
    def warnings(self) -> tuple[str, ...]:
        of_naming = self.naming.warnings if self.naming else ()
        of_fit = () if self.convergence.converged else (_UNCONVERGED,)
        return (*of_naming, *self.notices, *of_fit)

    @property
    def overruled_calls(self) -> dict[int, str]:
        """Label to a person's own call on the reporter."""
        return {n.label: n.overruled_call for n in self.nuclei if n.overruled_call}

    def nucleus(self, label: int) -> Nucleus:
        for nucleus in self.nuclei:
            if nucleus.label == label:
                return nucleus
        raise InputError(f"There is no nucleus {label}. It may have been deleted or merged.")

    def blob_row(self, label: int) -> int:
        """The nucleus's row in `fit.blobs`."""
        return int(np.flatnonzero(self.fit.blobs.labels == self.nucleus(label).label)[0])

    def missing_names(self) -> tuple[str, ...]:
        """The atlas's neurons that no nucleus is named as."""
        found = {nucleus.name for nucleus in self.nuclei}
        return tuple(name for name in self.atlas.names if name not in found)

    @property
    def clutter_xyz_um(self) -> np.ndarray:
        """(M, 3) the bright things that were set aside as no nuclei. Adding one restores it."""
        blobs = self.fit.blobs
        xyz_um = self.voxels.grid.in_stack(blobs.xyz_um[~blobs.live])
        deleted = np.reshape([nucleus.xyz_um for nucleus in self.removed], (-1, 1, 3))
        return xyz_um[~np.isclose(xyz_um, deleted).all(axis=2).any(axis=0)]

    def label_image(self, box: Box = _WHOLE) -> np.ndarray:
        """(z, y, x) uint16, valued by label, with 0 for background; or the part in `box`."""
        outlines, labels = self.outlines, self.fit.blobs.labels
        parts = ((outlines.labelled(row)[0], labels[row]) for row in outlines.rows_in(box))
        return self._summed(parts, box, np.uint16)

    def labelled_voxels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Label (M,), (z, y, x) index (M, 3) and probability (M,), in order of label."""
        rows = np.flatnonzero(self.fit.blobs.live).tolist()
        nothing = np.zeros((0, 3), int), np.zeros(0, np.float32)
        zyx, probabilities = zip(nothing, *map(self.outlines.labelled, rows), strict=True)
        labels = np.repeat(self.fit.blobs.labels[rows], [len(part) for part in zyx[1:]])
        return labels, np.concatenate(zyx), np.concatenate(probabilities)

    def probability_voxels(self, label: int) -> tuple[np.ndarray, np.ndarray]:
        """The (z, y, x) index (M, 3) and probability (M,) wherever the nucleus has any."""
        return self.outlines.probabilities(self.blob_row(label))

    def probability(self, label: int, box: Box | None = None) -> np.ndarray:
        """(z, y, x) float32: the nucleus's probability map, or the part of it in `box`."""
        return self._summed([self.probability_voxels(label)], box or _WHOLE, np.float32)

    def neuron_probability(self, name: str, box: Box | None = None) -> np.ndarray:
        """(z, y, x) float32: the probability that each voxel is the neuron, or the part in `box`.

        It is summed over the nuclei that might be that neuron, so an unsure name shows its rivals.
        """
        chances = self.candidates(name)
        parts = ((*self.probability_voxels(label), chance) for label, chance in chances.items())
        weighted = ((zyx, values * chance) for zyx, values, chance in parts)
        return self._summed(weighted, box or _WHOLE, np.float32)

    def candidates(self, name: str) -> dict[int, float]:
        """Label to probability, for the nuclei that might be the neuron `name`."""
        chances = {n.label: n.confidence for n in self.nuclei if name and n.name == name}
        known = canonical_name(name)
        if self.naming and known in self.atlas.names:
            column = self.naming.probabilities[:, self.atlas.names.index(known)]
            rows = np.flatnonzero(column > _LEAST_CHANCE)
            return {self.nuclei[row].label: float(column[row]) for row in rows} | chances
        if not chances and known not in self.atlas.names:
            raise InputError(f"No neuron is called {name!r}. Give one of `atlas.names`.")
        return chances

    @cached_property
    def outlines(self) -> Outlines:
        return Outlines(self.voxels, self.fit, self.given_masks)

    def _summed(
        self, parts: Iterable[tuple[np.ndarray, np.ndarray]], box: Box, dtype: type
    ) -> np.ndarray:
        """The `box` of a volume to which each part adds its values at its indices (M, 3)."""
        ranges = [range(*span.indices(n)) for span, n in zip(box, self.shape_zyx, strict=True)]
        volume: np.ndarray = np.zeros([len(along) for along in ranges], dtype)
        for zyx, values in parts:
            index, between = np.divmod(zyx - [r.start for r in ranges], [r.step for r in ranges])
            inside = ((index >= 0) & (index < volume.shape) & (between == 0)).all(axis=1)
            volume[*index[inside].T] += np.broadcast_to(values, len(zyx))[inside].astype(dtype)
        return volume


def measure_nuclei(
    outlines: Outlines,
    naming: Naming | None,
    atlas: Atlas,
    channels: Channels,
    decisions: Decisions,
    known_volumes_um3: Mapping[int, float],
) -> tuple[Nucleus, ...]:
    """One record for each live blob, in the stack's own coordinates.

    `known_volumes_um3`, by label, spare the work of outlining those nuclei again.
    """
    voxels, blobs = outlines.voxels, outlines.fit.blobs
    absent = [not voxels.has_white, channels.reporter is None]
    levels = np.where(absent, np.nan, outlines.mean_levels())
    rgb, xyz_um = voxels.colours(blobs.cores), voxels.grid.in_stack(blobs.xyz_um)
    voxel_um3 = float(np.prod(voxels.grid.stack_voxel_um))
    nuclei = []
    for index, row in enumerate(np.flatnonzero(blobs.live).tolist()):
        label = int(blobs.labels[row])
        name = naming.names[index] if naming else decisions.pins.get(label, "")
        confidence = float(naming.confidence[index] if naming else bool(name))
        pinned, remarks = label in decisions.pins, decisions.remarks.get(label, Remarks())
        hint = "" if pinned else decisions.hints.get(label, "")
        name, confidence = doubted_name(name, confidence, remarks)
        nuclei.append(
            Nucleus(
                label=label,
                name=name,
                confidence=min(confidence, _NOT_SURE) if hint else confidence,
                alternatives=alternatives(naming, atlas, index, unaided=pinned) if naming else (),
                xyz_um=tuple(xyz_um[row].tolist()),
                colour=tuple(rgb[row].tolist()),
                white=float(levels[row, 0]),
                reporter=float(levels[row, 1]),
                volume_um3=known_volumes_um3.get(label)
                or len(outlines.labelled(row)[0]) * voxel_um3,
                status=decisions.statuses.get(label, "auto"),
                pinned=pinned,
                hint=hint,
                region=(naming.regions[index] if naming and naming.regions else ""),
                evidence=_evidence(naming, index) if pinned or remarks.answer else np.nan,
                identifiers=decisions.identifiers.get(label, ()),
                **vars(remarks),
            )
        )
    return tuple(nuclei)


def doubted_name(name: str, confidence: float, said: Remarks) -> tuple[str, float]:
    """A probable name is kept even if the atlas lacks it, and no doubted name is ever sure."""
    if said.doubt == "probably" and said.answer != name:
        return said.answer, _UNWEIGHED * bool(said.answer)
    return name, min(confidence, _NOT_SURE) if said.doubt else confidence


def _evidence(naming: Naming | None, row: int) -> float:
    """The unaided probability of the cell's name, or of its having none; NaN if not weighed."""
    if not naming or not naming.unaided.size or not naming.regions[row]:
        return np.nan
    chances = dict(zip(naming.neurons, naming.unaided[row].tolist(), strict=True))
    return (chances | {"": 1 - sum(chances.values())}).get(naming.names[row], np.nan)


def alternatives(
    naming: Naming, atlas: Atlas, row: int, *, unaided: bool = False
) -> tuple[tuple[str, float], ...]:
    """Up to four (name, probability) besides the cell's own name, best first."""
    chances = (naming.unaided if unaided and naming.unaided.size else naming.probabilities)[row]
    best = [k for k in np.argsort(-chances, kind="stable")[:5] if chances[k] > 0]
    others = [(atlas.names[k], float(chances[k])) for k in best]
    return tuple(other for other in others if other[0] != naming.names[row])[:4]
