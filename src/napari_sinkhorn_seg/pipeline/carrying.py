"""Carry a person's corrections over to another run on the same stack."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Triple
from napari_sinkhorn_seg.pipeline import edits
from napari_sinkhorn_seg.pipeline.edits import apply_edit
from napari_sinkhorn_seg.pipeline.pairing import pair_points
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result

# In nucleus radii, a guess: two runs put the centre of one nucleus nearer than this.
_SAME_NUCLEUS = 1.2


def carry_over(old: Result, new: Result) -> tuple[Result, tuple[str, ...]]:
    """`new` with the corrections of `old`, and a sentence on each that could not be carried.

    Nuclei are recognised by their voxels, so the two runs may differ in their voxel size.
    """
    if old.shape_zyx != new.shape_zyx:
        raise InputError("The corrections were made on another stack. Run without them.")
    every = [*old.nuclei, *old.removed]
    scale = np.divide(new.voxel_size_um, old.voxel_size_um)[::-1]
    places = np.reshape([n.xyz_um for n in every], (-1, 3)) * scale
    place_of: dict[int, Triple] = {
        n.label: tuple(place.tolist()) for n, place in zip(every, places, strict=True)
    }
    reach = _SAME_NUCLEUS * new.settings.radius_um
    found = np.reshape([n.xyz_um for n in new.nuclei], (-1, 3))
    # The living first: a nucleus that was deleted and then added again must stay.
    live = pair_points(places[: len(old.nuclei)], found, reach)
    free = np.setdiff1d(np.arange(len(found)), live[:, 1])
    dead = pair_points(places[len(old.nuclei) :], found[free], reach)
    label_of = {old.nuclei[row].label: new.nuclei[partner].label for row, partner in live}
    unwanted = {new.nuclei[free[partner]].label: old.removed[row] for row, partner in dead}

    result, lost = new, []
    for status in "deleted", "artefact":
        if labels := tuple(label for label, n in unwanted.items() if n.status == status):
            result = apply_edit(result, edits.Delete(labels, artefact=status == "artefact"))
    strays = {int(new.nuclei[row].label) for row in free} - set(unwanted)
    corrected = [nucleus for nucleus in old.nuclei if nucleus.is_corrected]
    for nucleus in corrected:
        try:
            result = _shaped_as(nucleus, place_of[nucleus.label], old, result, label_of, strays)
        except InputError as error:
            lost.append(f"Nucleus {nucleus.label} {nucleus.name} was not carried over. {error}")

    said: list[edits.Edit] = [
        edits.Restore(label_of[n.label], n) for n in corrected if n.label in label_of
    ]
    said += [edits.MarkAbsent(name) for name in old.absent_names if name in new.atlas.names]
    hand = old.settings.handedness
    if hand != "auto" and new.settings.handedness == "auto" and new.naming:
        said.append(edits.SetHandedness(hand))
    if said:
        result = apply_edit(result, edits.Together(tuple(said)))
    if old.naming and result.naming and old.naming.handedness != result.naming.handedness:
        lost.append(
            f"Your names were given with the stack taken as {old.naming.handedness}-handed, and "
            f"it is now {result.naming.handedness}-handed. They are unchanged: check L and R."
        )
    if old.reporter_threshold is not None and old.channels.reporter == new.channels.reporter:
        result = apply_edit(result, edits.SetThreshold(old.reporter_threshold))
    recordings = tuple(recording.relabelled(label_of) for recording in old.recordings)
    for before, after in zip(old.recordings, recordings, strict=True):
        if count := before.corrections - after.corrections:
            lost.append(f"{count} pinned or broken pairs of tracks have lost their nuclei.")
    result = replace(result, recordings=recordings or result.recordings)
    return replace(result, edited=result.edited or old.edited), tuple(lost)


def _shaped_as(
    nucleus: Nucleus,
    xyz_um: Triple,
    old: Result,
    result: Result,
    label_of: dict[int, int],
    strays: set[int],
) -> Result:
    """`result` with a nucleus where the person had one. Its label goes into `label_of`.

    `strays` are the labels of the new nuclei that the old run lacks.
    """
    label = label_of.get(nucleus.label)
    if "merged" in nucleus.corrections:
        voxels = {*map(tuple, old.outlines.labelled(old.blob_row(nucleus.label))[0].tolist())}
        size = np.array(result.voxel_size_um)
        parts = [
            n.label
            for n in result.nuclei
            if n.label in strays and tuple(np.rint(n.xyz_um[::-1] / size).astype(int)) in voxels
        ]
        strays.difference_update(parts)
        if parts := parts if label is None else [label, *parts]:
            label = label_of[nucleus.label] = parts[0]
        if len(parts) > 1:
            result = apply_edit(result, edits.Merge(tuple(parts)))
    if label is None:
        added = apply_edit(result, edits.Add(xyz_um))
        label_of[nucleus.label] = result.next_label
        return added
    if {"moved", "split"} & set(nucleus.corrections):
        # If another nucleus is in the way, this one is near enough as it is.
        with suppress(InputError):
            return apply_edit(result, edits.Move(label, xyz_um))
    return result
