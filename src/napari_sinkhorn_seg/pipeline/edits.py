"""A user's corrections. Each is a constraint around which the rest is solved again."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from napari_sinkhorn_seg.atlas.names import canonical_name, is_ambiguous, mirror_name
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Triple, stack_positions
from napari_sinkhorn_seg.pipeline import repair
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.identity import Named, atlas_prior, name_nuclei
from napari_sinkhorn_seg.pipeline.inputs import inside_stack
from napari_sinkhorn_seg.pipeline.outlines import MOST_LABELS, Outlines
from napari_sinkhorn_seg.pipeline.result import Decisions, Result, Status, measure_nuclei
from napari_sinkhorn_seg.pipeline.voxel_fit import blobs_at, fit_blobs
from napari_sinkhorn_seg.threads import serial_algebra

# In nucleus radii, all guesses: how far an edit loosens its neighbours, how near a new centre
# takes over a hidden blob, how near it may come to another nucleus, and how far apart merged
# nuclei may be.
_LOOSENED = 3.5
_TAKES_OVER = 1.3
_NEAREST = 0.3
_MERGEABLE = 5.0
_FEWEST_VOXELS_TO_SPLIT = 4


@dataclass(frozen=True)
class Rename:
    """A nucleus that has `name` already is named anew; with `swap`, the old name is its hint."""

    label: int
    name: str
    swap: bool = False


@dataclass(frozen=True)
class Confirm:
    label: int


@dataclass(frozen=True)
class ConfirmAll:
    """Each keeps the name that it has now."""

    labels: tuple[int, ...]


@dataclass(frozen=True)
class Move:
    label: int
    xyz_um: Triple


@dataclass(frozen=True)
class Add:
    """The new nucleus gets `Result.next_label`."""

    xyz_um: Triple
    name: str = ""


@dataclass(frozen=True)
class Delete:
    labels: tuple[int, ...]
    artefact: bool = False


@dataclass(frozen=True)
class Split:
    """The larger half keeps the label, and the other gets `Result.next_label`."""

    label: int


@dataclass(frozen=True)
class Merge:
    """The first pinned nucleus, or else the first, keeps its label."""

    labels: tuple[int, ...]


@dataclass(frozen=True)
class Flip:
    """Set the other handedness, and swap left and right in the pinned names too."""


@dataclass(frozen=True)
class SetHandedness:
    handedness: Literal["auto", "right", "left"]


Edit = Rename | Confirm | ConfirmAll | Move | Add | Delete | Split | Merge | Flip | SetHandedness


@serial_algebra()
def apply_edit(result: Result, edit: Edit) -> Result:
    """A new result; raises `InputError` if the edit cannot be made."""
    draft = _Draft(result)
    match edit:
        case Rename(label, name, swap):
            draft.rename(label, name, swap)
        case Confirm(label):
            draft.confirm(label, result.nucleus(label).name)
        case ConfirmAll(labels):
            for label in labels:
                draft.confirm(label, result.nucleus(label).name)
        case Move(label, xyz_um):
            draft.move(label, xyz_um)
        case Add(xyz_um, name):
            draft.add(xyz_um, name)
        case Delete(labels, artefact):
            draft.delete(labels, "artefact" if artefact else "deleted")
        case Split(label):
            draft.split(label)
        case Merge(labels):
            draft.merge(labels)
        case Flip():
            draft.flip()
        case SetHandedness(handedness):
            draft.set_handedness(handedness)
    return draft.solve()


def renamed(before: Result, after: Result) -> tuple[tuple[int, str, str], ...]:
    """(label, old name, new name) of each nucleus in both whose name differs."""
    old = {nucleus.label: nucleus.name for nucleus in before.nuclei}
    return tuple(
        (nucleus.label, old[nucleus.label], nucleus.name)
        for nucleus in after.nuclei
        if old.get(nucleus.label, nucleus.name) != nucleus.name
    )


class _Draft:
    """A result being edited: its constraints change, then `solve` makes the next result."""

    def __init__(self, result: Result) -> None:
        self.result, self.grid = result, result.voxels.grid
        self.voxels, self.blobs, self.settings = result.voxels, result.fit.blobs, result.settings
        self.removed, self.next_label = list(result.removed), result.next_label
        self.masks, self.radius_um = result.given_masks, result.settings.radius_um
        self.pins = {n.label: n.name for n in result.nuclei if n.pinned}
        self.hints = {n.label: n.hint for n in result.nuclei if n.hint}
        self.statuses: dict[int, Status] = {n.label: n.status for n in result.nuclei}
        self.reshaped: list[int] = []
        self.vacated_xyz_um: list[np.ndarray] = []

    def confirm(self, label: int, name: str) -> None:
        self.pins[label], self.statuses[label] = name, "confirmed"

    def rename(self, label: int, typed: str, swap: bool) -> None:
        old, name = self.result.nucleus(label).name, self._name_for(typed)
        holder = self._release(name, label)
        if holder is not None and swap and old:
            self.hints[holder] = old
        self.confirm(label, name)

    def move(self, label: int, xyz_um: Triple) -> None:
        self.vacated_xyz_um.append(self.blobs.xyz_um[self.result.blob_row(label)])
        self.blobs = self.blobs.take(self.blobs.labels != label)
        self._place(label, xyz_um)

    def add(self, xyz_um: Triple, typed: str) -> None:
        label = self._new_label()
        self._place(label, xyz_um)
        if name := self._name_for(typed):
            self._release(name, label)
            self.pins[label] = name

    def delete(self, labels: Iterable[int], status: Status) -> None:
        for label in dict.fromkeys(labels):
            self.removed.append(replace(self.result.nucleus(label), status=status))
            self.blobs = self.blobs.changed([self.result.blob_row(label)], labels=0)
            self.masks = self.masks and self.masks.relabelled(self.masks.span(label), 0)

    def split(self, label: int) -> None:
        row, fit = self.result.blob_row(label), self.result.fit
        if len(fit.probabilities[fit.pairs.span(row)]) < _FEWEST_VOXELS_TO_SPLIT:
            raise InputError(f"Nucleus {label} is too small to split. Add a nucleus instead.")
        first, second = repair.halves(self.voxels, fit, np.array([row]), self.settings)
        both = first.join(second)
        both = both.take(np.argsort(-both.masses, kind="stable"))
        self.reshaped = [label, self._new_label()]
        both = both.changed([0, 1], labels=self.reshaped, neuron_odds=np.nan)
        blobs = self.blobs.take(self.blobs.labels != label).join(both)
        halves = np.isin(blobs.labels, self.reshaped)
        refined = fit_blobs(self.voxels, blobs, self.settings, frozen=~halves)[0].blobs
        # Two halves of one colour may slide back together; the user has said that they must not.
        apart = np.linalg.norm(np.subtract(*refined.xyz_um[halves])) > self.radius_um
        self.blobs = (refined if apart else blobs).changed(halves, anchored=True)
        if self.masks:
            zyx, both = self.masks.zyx(self.grid.stack_shape_zyx, label), self.blobs.take(halves)
            xyz_um = self.grid.held_still(stack_positions(zyx, self.grid.stack_voxel_um))
            nearer = both.labels[both.distances_to(xyz_um).argmin(axis=1)]
            self.masks = self.masks.relabelled(self.masks.span(label), nearer)

    def merge(self, labels: Iterable[int]) -> None:
        order = sorted(dict.fromkeys(labels), key=lambda label: not self.pins.get(label))
        if len(order) < 2:
            raise InputError("Merging needs two or more nuclei. Select them first.")
        rows = [self.result.blob_row(label) for label in order]
        parts = self.blobs.take(rows)
        if (widest := parts.distances_to(parts.xyz_um).max()) > _MERGEABLE * self.radius_um:
            raise InputError(
                f"These nuclei are {widest:.0f} µm apart, too far to be one. "
                "Select only nuclei that touch."
            )
        dimmest = repair.dimmest_lobe(self.voxels, self.blobs, rows, self.settings)
        pooled = repair.pooled_into_first(self.blobs, rows)
        pooled = pooled.changed(rows[:1], anchored=True, dimmest_lobe=dimmest, neuron_odds=np.nan)
        self.blobs = pooled.take(~np.isin(pooled.labels, order[1:]))
        self.reshaped = order[:1]
        if self.masks:
            self.masks = self.masks.relabelled(np.isin(self.masks.labels, order), order[0])

    def flip(self) -> None:
        naming = self.result.naming
        self.set_handedness("left" if naming and naming.handedness == "right" else "right")
        self.pins = {label: mirror_name(name) for label, name in self.pins.items()}
        self.hints = {label: mirror_name(name) for label, name in self.hints.items()}

    def set_handedness(self, handedness: Literal["auto", "right", "left"]) -> None:
        if self.result.naming is None:
            raise InputError("This stack has no names to flip. Run it with colour channels.")
        self.settings = replace(self.settings, handedness=handedness)

    def solve(self) -> Result:
        """Refit the voxels around the edit, and name every nucleus that is not pinned."""
        result, voxels, settings, atlas = self.result, self.voxels, self.settings, self.result.atlas
        blobs, volumes = self.blobs, {n.label: n.volume_um3 for n in result.nuclei}
        if self.reshaped:
            blobs = blobs.take(np.argsort(blobs.labels, kind="stable"))
            # A new nucleus's edge and size are known only after this first fit.
            blobs = fit_blobs(voxels, blobs, settings, frozen=~self._loose(blobs))[0].blobs
        previous = Named(result.fit.blobs, result.naming) if result.naming else None
        decisions = Decisions(self.pins, self.hints, self.statuses)
        naming = name_nuclei(voxels, blobs, atlas, settings, decisions, previous)
        if self.reshaped:
            guide = Named(blobs, naming) if naming and settings.atlas_guides else None
            prior = atlas_prior(voxels, blobs, atlas, guide) if guide else None
            fit, _ = fit_blobs(voxels, blobs, settings, prior=prior, frozen=~self._loose(blobs))
            for label in blobs.labels[self._near(blobs, 2 * _LOOSENED)]:
                volumes.pop(label, None)
        else:
            fit = result.fit if blobs is result.fit.blobs else replace(result.fit, blobs=blobs)
        outlines = Outlines(voxels, fit, self.masks)
        return replace(
            result,
            nuclei=measure_nuclei(outlines, naming, atlas, result.channels, decisions, volumes),
            removed=tuple(self.removed),
            naming=naming,
            settings=settings,
            edited=True,
            next_label=self.next_label,
            voxels=voxels,
            fit=fit,
            given_masks=self.masks,
        )

    def _near(self, blobs: Blobs, radii: float) -> np.ndarray:
        """(K,) bool: within so many nucleus radii of the edit."""
        edited = blobs.xyz_um[np.isin(blobs.labels, self.reshaped)]
        distances = blobs.distances_to(np.vstack([edited, *self.vacated_xyz_um]))
        return distances.min(axis=0) < radii * self.radius_um

    def _loose(self, blobs: Blobs) -> np.ndarray:
        """(K,) bool: the edited blobs, and their neighbours that the user has not settled."""
        unsettled = blobs.live & ~np.isin(blobs.labels, list(self.pins))
        return np.isin(blobs.labels, self.reshaped) | (self._near(blobs, _LOOSENED) & unsettled)

    def _place(self, label: int, xyz_um: Triple) -> None:
        centre = np.array([xyz_um], float)
        if not inside_stack(centre, self.result.shape_zyx, self.result.voxel_size_um).all():
            raise InputError("That point lies outside the stack. Place it on the image.")
        centre = self.grid.held_still(centre)
        distances = self.blobs.distances_to(centre)[0] / self.radius_um
        if (distances[self.blobs.live] < _NEAREST).any():
            raise InputError("There is a nucleus there already. Move or split that one instead.")
        self.voxels = self.voxels.including(centre, self.radius_um)
        placed = blobs_at(self.voxels, centre, np.array([label]), self.settings)
        others = self.blobs.take(self.blobs.live | (distances > _TAKES_OVER))
        self.blobs = others.join(placed.changed([0], anchored=True))
        self.reshaped = [label]

    def _new_label(self) -> int:
        if self.next_label > MOST_LABELS:
            raise InputError(
                f"Labels end at {MOST_LABELS}. Number the masks from 1, and run again."
            )
        self.statuses[self.next_label] = "added"
        self.next_label += 1
        return self.next_label - 1

    def _name_for(self, typed: str) -> str:
        """The atlas's spelling, or else the user's own."""
        name = canonical_name(typed)
        return name if not name or name in self.result.atlas.names else typed.strip()

    def _release(self, name: str, new_holder: int) -> int | None:
        """Unpin the other nucleus that has `name`, and return its label. "glia" may recur."""
        if not name or (is_ambiguous(name) and name not in self.result.atlas.names):
            return None
        for nucleus in self.result.nuclei:
            if nucleus.name == name and nucleus.label != new_holder:
                self.pins.pop(nucleus.label, None)
                if nucleus.status == "confirmed":
                    self.statuses[nucleus.label] = "auto"
                return nucleus.label
        return None
