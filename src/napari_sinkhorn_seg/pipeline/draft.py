"""A result being edited: its constraints change, then `solve` makes the next result."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from napari_sinkhorn_seg.atlas.names import canonical_name, is_ambiguous, mirror_name
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.pipeline import repair
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.checks import inside_stack
from napari_sinkhorn_seg.pipeline.identity import atlas_prior, name_blobs
from napari_sinkhorn_seg.pipeline.measure import measure_nuclei
from napari_sinkhorn_seg.pipeline.nucleus import Status
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.pipeline.voxel_fit import blobs_at, fit_blobs

# In nucleus radii: how far an edit loosens its neighbours, how near a new centre takes over
# a hidden blob, how near it may come to another nucleus, and how far apart merged ones may be.
_LOOSENED = 3.5
_TAKES_OVER = 1.3
_NEAREST = 0.3
_MERGEABLE = 5.0
_FEWEST_VOXELS_TO_SPLIT = 4


class Draft:
    def __init__(self, result: Result) -> None:
        self.result = result
        self.voxels, self.blobs, self.settings = result.voxels, result.fit.blobs, result.settings
        self.removed, self.next_label = list(result.removed), result.next_label
        self.pins = {nucleus.label: nucleus.name for nucleus in result.nuclei if nucleus.pinned}
        self.hints = {nucleus.label: nucleus.hint for nucleus in result.nuclei if nucleus.hint}
        self.statuses: dict[int, Status] = {n.label: n.status for n in result.nuclei}
        self.radius_um = result.settings.nucleus_radius_um
        self.reshaped: list[int] = []
        self.disturbed_xyz_um: list[np.ndarray] = []

    def confirm(self, label: int, name: str) -> None:
        self.pins[label], self.statuses[label] = name, "confirmed"

    def rename(self, label: int, typed: str, swap: bool) -> None:
        old, name = self.result.nucleus(label).name, self._name_for(typed)
        holder = self._release(name, label)
        if holder is not None and swap and old:
            self.hints[holder] = old
        self.confirm(label, name)

    def move(self, label: int, xyz_um: Triple) -> None:
        self.disturbed_xyz_um.append(np.array(self.result.nucleus(label).xyz_um))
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

    def split(self, label: int) -> None:
        row = self.result.blob_row(label)
        if len(self.result.probability_voxels(label)[1]) < _FEWEST_VOXELS_TO_SPLIT:
            raise InputError(f"Nucleus {label} is too small to split. Add a nucleus instead.")
        first, second = repair.halves(self.voxels, self.result.fit, np.array([row]), self.settings)
        both = first.join(second)
        both = both.take(np.argsort(-both.masses, kind="stable"))
        self.reshaped = [label, self._new_label()]
        both = both.changed([0, 1], labels=self.reshaped)
        blobs = self.blobs.take(self.blobs.labels != label).join(both)
        halves = np.isin(blobs.labels, self.reshaped)
        refined = fit_blobs(self.voxels, blobs, self.settings, frozen=~halves)[0].blobs
        # Two halves of one colour may slide back together; the user has said that they must not.
        apart = np.linalg.norm(np.subtract(*refined.xyz_um[halves])) > self.radius_um
        self.blobs = (refined if apart else blobs).changed(halves, anchored=True)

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
        dimmest_lobe = repair.dimmest_lobe(self.voxels, self.blobs, rows, self.settings)
        pooled = repair.pooled_into_first(self.blobs, rows)
        pooled = pooled.changed(rows[:1], anchored=True, dimmest_lobe=dimmest_lobe)
        self.blobs = pooled.take(~np.isin(pooled.labels, order[1:]))
        self.reshaped = order[:1]

    def flip(self) -> None:
        naming = self.result.naming
        self.set_handedness("left" if naming and naming.handedness == "right" else "right")
        self.pins = {label: mirror_name(name) for label, name in self.pins.items()}

    def set_handedness(self, handedness: Literal["auto", "right", "left"]) -> None:
        if self.result.naming is None:
            raise InputError("This stack has no names to flip. Run it with colour channels.")
        self.settings = replace(self.settings, handedness=handedness)

    def solve(self) -> Result:
        """Refit the voxels around the edit, and name every nucleus that is not pinned."""
        result, voxels, settings, atlas = self.result, self.voxels, self.settings, self.result.atlas
        fit = replace(result.fit, blobs=self.blobs)
        previous = (result.fit.blobs, result.naming)
        if self.reshaped:
            blobs = self.blobs.take(np.argsort(self.blobs.labels, kind="stable"))
            # Twice: a new nucleus's edge and size are known only after a first fit.
            blobs = fit_blobs(voxels, blobs, settings, frozen=~self._loose(blobs))[0].blobs
            naming = name_blobs(voxels, blobs, atlas, settings, self.pins, previous)
            prior = atlas_prior(voxels, blobs, atlas, naming)
            fit, _ = fit_blobs(voxels, blobs, settings, prior=prior, frozen=~self._loose(blobs))
        else:
            naming = name_blobs(voxels, self.blobs, atlas, settings, self.pins, previous)
        nuclei = measure_nuclei(
            voxels, fit, naming, atlas, result.channels, self.pins, self.statuses
        )
        return replace(
            result,
            nuclei=nuclei,
            removed=tuple(self.removed),
            naming=naming,
            settings=settings,
            edited=True,
            next_label=self.next_label,
            voxels=voxels,
            fit=fit,
        )

    def _loose(self, blobs: Blobs) -> np.ndarray:
        """(K,) bool: the edited blobs, and their neighbours that the user has not settled."""
        edited = np.isin(blobs.labels, self.reshaped)
        places = np.vstack([blobs.xyz_um[edited], *self.disturbed_xyz_um])
        near = blobs.distances_to(places).min(axis=0) < _LOOSENED * self.radius_um
        return edited | (near & blobs.live & ~np.isin(blobs.labels, list(self.pins)))

    def _place(self, label: int, xyz_um: Triple) -> None:
        centre = np.array([xyz_um], float)
        if not inside_stack(centre, self.result.shape_zyx, self.result.voxel_size_um).all():
            raise InputError("That point lies outside the stack. Place it on the image.")
        distances = self.blobs.distances_to(centre)[0] / self.radius_um
        if (distances[self.blobs.live] < _NEAREST).any():
            raise InputError("There is a nucleus there already. Move or split that one instead.")
        self.voxels = self.voxels.including(centre[0], self.radius_um)
        placed = blobs_at(self.voxels, centre, np.array([label]), self.settings)
        others = self.blobs.take(self.blobs.live | (distances > _TAKES_OVER))
        self.blobs = others.join(placed.changed([0], anchored=True))
        self.reshaped = [label]

    def _new_label(self) -> int:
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
