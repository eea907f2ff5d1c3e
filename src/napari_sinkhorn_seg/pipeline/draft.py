"""Apply a user's corrections as constraints, and solve the rest again around them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from napari_sinkhorn_seg.atlas.names import canonical_name, is_ambiguous, mirror_name
from napari_sinkhorn_seg.atlas.remarks import Certainty, Correction, Remarks, beliefs_of, members_of
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Triple, stack_positions
from napari_sinkhorn_seg.pipeline import repair
from napari_sinkhorn_seg.pipeline.blobs import Blobs
from napari_sinkhorn_seg.pipeline.identity import Named, atlas_prior, name_nuclei
from napari_sinkhorn_seg.pipeline.inputs import inside_stack
from napari_sinkhorn_seg.pipeline.outlines import MOST_LABELS, Outlines
from napari_sinkhorn_seg.pipeline.result import (
    Decisions,
    Nucleus,
    Result,
    Status,
    measure_nuclei,
)
from napari_sinkhorn_seg.pipeline.voxel_fit import blobs_at, fit_blobs

# In nucleus radii, all guesses: how far an edit loosens its neighbours, how near a new centre
# takes over a hidden blob, how near it may come to another nucleus, and how far apart merged
# nuclei may be.
_LOOSENED = 3.5
_TAKES_OVER = 1.3
_NEAREST = 0.3
_MERGEABLE = 5.0
_FEWEST_VOXELS_TO_SPLIT = 4


class Draft:
    """A result being edited: its constraints change, then `solve` makes the next result."""

    def __init__(self, result: Result) -> None:
        self.result, self.grid = result, result.voxels.grid
        self.voxels, self.blobs, self.settings = result.voxels, result.fit.blobs, result.settings
        self.removed, self.next_label = list(result.removed), result.next_label
        self.masks, self.radius_um = result.given_masks, result.settings.radius_um
        self.decisions = Decisions.of(result)
        self.pins, self.hints = self.decisions.pins, self.decisions.hints
        self.statuses, self.remarks = self.decisions.statuses, self.decisions.remarks
        self.threshold, self.recordings = result.reporter_threshold, result.recordings
        self.reshaped: list[int] = []
        self.vacated_xyz_um: list[np.ndarray] = []

    def confirm(self, label: int, name: str) -> None:
        self._take(name, label)
        self.pins[label], self.statuses[label] = name, "confirmed"

    def rename(self, label: int, typed: str, swap: bool) -> None:
        old, name = self.result.nucleus(label).name, self._name_for(typed)
        self.confirm(label, name)
        if swap and old and old != name and self._is_unique(name):
            self.hints |= {n.label: old for n in self.result.nuclei if n.name == name}

    def answer(self, label: int, typed: str, certainty: Certainty) -> None:
        name = self._name_for(typed)
        if certainty == "certain":
            self.confirm(self.result.nucleus(label).label, name)
            return
        if certainty == "class":
            if not (members := members_of(name, self.result.atlas.names)):
                raise InputError(
                    f"{name or 'A nucleus with no name'} has no left and right in the atlas. "
                    'Answer "probably" or "cannot tell" instead.'
                )
            name = members[0][:-1]
        self.unconfirm(self.result.nucleus(label).label)
        if certainty == "probably":
            self._take(name, label)
        self.remark(label, doubt=certainty, answer="" if certainty == "unknown" else name)

    def unconfirm(self, label: int) -> None:
        self.pins.pop(label, None)
        self.hints.pop(label, None)
        kinds = self.remarks.get(label, Remarks()).corrections
        self.remark(label, doubt="", answer="", corrections=_without(kinds, "renamed"))
        if self.statuses[label] == "confirmed":
            self.statuses[label] = "added" if "added" in kinds else "auto"

    def remark(self, label: int, **changes: Any) -> None:
        self.remarks[label] = replace(self.remarks.get(label, Remarks()), **changes)

    def mark_absent(self, typed: str, absent: bool) -> None:
        name = canonical_name(typed)
        if name not in self.result.atlas.names:
            raise InputError(f"No neuron of the atlas is called {typed}. Choose one from the list.")
        if not absent:
            self.decisions.absent.discard(name)
        elif holders := self._answered_with(name):
            raise InputError(f"You named nucleus {holders[0]} {name}. Unconfirm it first.")
        else:
            self.decisions.absent.add(name)

    def restore(self, label: int, counterpart: Nucleus) -> None:
        if counterpart.pinned:
            self.confirm(label, counterpart.name)
        elif counterpart.doubt == "probably":
            self.answer(label, counterpart.answer, "probably")
        self.remarks[label] = counterpart.remarks()

    def set_call(self, labels: Iterable[int], call: str) -> None:
        self._require_reporter()
        if call not in ("", "on", "dim", "off", "unsure"):
            raise InputError(f"A call cannot be {call!r}. Choose on, dim, off or unsure.")
        for label in labels:
            self.remark(self.result.nucleus(label).label, overruled_call=call)

    def set_threshold(self, counts: float | None) -> None:
        self._require_reporter()
        if counts is not None and not np.isfinite(counts):
            raise InputError(f"The threshold cannot be {counts}. Give a number of counts.")
        self.threshold = counts

    def _require_reporter(self) -> None:
        if self.result.channels.reporter is None:
            raise InputError("This result has no reporter. Run again with a reporter channel.")

    def move(self, label: int, xyz_um: Triple) -> None:
        self._record(label, "moved")
        self.vacated_xyz_um.append(self.blobs.xyz_um[self.result.blob_row(label)])
        self.blobs = self.blobs.take(self.blobs.labels != label)
        self._place(label, xyz_um)

    def add(self, xyz_um: Triple, typed: str) -> None:
        label = self._new_label()
        self._place(label, xyz_um)
        if name := self._name_for(typed):
            self._take(name, label)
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
        for half in self.reshaped:
            self._record(half, "split")
        self.remark(label, overruled_call="")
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
        nuclei = [self.result.nucleus(label) for label in dict.fromkeys(labels)]
        nuclei.sort(key=lambda n: (not self.pins.get(n.label), not n.answer))
        order = [nucleus.label for nucleus in nuclei]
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
        self._record(order[0], "merged")
        self.remark(order[0], note="; ".join(n.note for n in nuclei if n.note), overruled_call="")
        if self.masks:
            self.masks = self.masks.relabelled(np.isin(self.masks.labels, order), order[0])

    def flip(self) -> None:
        naming = self.result.naming
        self.set_handedness("left" if naming and naming.handedness == "right" else "right")
        for names in self.pins, self.hints:
            names |= {label: mirror_name(name) for label, name in names.items()}
        for label, remarks in self.remarks.items():
            self.remark(label, answer=mirror_name(remarks.answer))
        absent = set(map(mirror_name, self.decisions.absent))
        self.decisions = replace(self.decisions, absent=absent)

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
        decisions, naming = self.decisions, result.naming
        if blobs is not result.fit.blobs or settings != result.settings or self._names_changed():
            naming = name_nuclei(voxels, blobs, atlas, settings, decisions, previous)
        if self.reshaped:
            guide = Named(blobs, naming) if naming and settings.atlas_guides else None
            prior = atlas_prior(voxels, blobs, atlas, guide) if guide else None
            fit, _ = fit_blobs(voxels, blobs, settings, prior=prior, frozen=~self._loose(blobs))
            for label in blobs.labels[self._near(blobs, 2 * _LOOSENED)]:
                volumes.pop(label, None)
        else:
            fit = result.fit if blobs is result.fit.blobs else replace(result.fit, blobs=blobs)
        outlines = result.outlines if fit is result.fit else Outlines(voxels, fit, self.masks)
        return replace(
            result,
            nuclei=measure_nuclei(outlines, naming, atlas, result.channels, decisions, volumes),
            removed=tuple(self.removed),
            naming=naming,
            settings=settings,
            next_label=self.next_label,
            voxels=voxels,
            fit=fit,
            given_masks=self.masks,
            absent_names=tuple(sorted(decisions.absent)),
            declared=decisions.declared,
            reporter_threshold=self.threshold,
            recordings=self.recordings,
        )

    def _names_changed(self) -> bool:
        """A note, or "cannot tell", must leave every name and confidence as it was."""

        def weighed(said: Decisions) -> tuple[object, ...]:
            beliefs = beliefs_of(said.remarks, self.result.atlas.names)
            return said.pins, said.hints, said.absent, said.declared, beliefs

        return weighed(self.decisions) != weighed(Decisions.of(self.result))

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
        self._record(self.next_label, "added")
        self.next_label += 1
        return self.next_label - 1

    def _name_for(self, typed: str) -> str:
        """The atlas's spelling, or else the user's own."""
        name = canonical_name(typed)
        return name if not name or name in self.result.atlas.names else typed.strip()

    def _is_unique(self, name: str) -> bool:
        """Whether only one nucleus can have the name; several may be "glia"."""
        return bool(name) and (name in self.result.atlas.names or not is_ambiguous(name))

    def _answered_with(self, name: str) -> list[int]:
        """The labels that a person gave this name, for certain or probably."""
        probable = {label: r.answer for label, r in self.remarks.items() if r.doubt == "probably"}
        return [label for label, given in (self.pins | probable).items() if given == name]

    def _take(self, name: str, label: int) -> None:
        """Clear the way for `label` to get `name`: its earlier answer goes, and any other claim."""
        for holder in self._answered_with(name) if self._is_unique(name) else ():
            if holder != label:
                self.unconfirm(holder)
        self.decisions.absent.discard(name)
        self.hints.pop(label, None)
        self.remark(label, doubt="", answer="")
        if any(n.label == label and n.name != name for n in self.result.nuclei):
            self._record(label, "renamed")

    def _record(self, label: int, kind: Correction) -> None:
        kinds = self.remarks.get(label, Remarks()).corrections
        self.remark(label, corrections=(*_without(kinds, kind), kind))


def _without(kinds: tuple[Correction, ...], unwanted: Correction) -> tuple[Correction, ...]:
    return tuple(kind for kind in kinds if kind != unwanted)
