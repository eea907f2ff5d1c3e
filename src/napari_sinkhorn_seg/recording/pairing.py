"""Which nucleus of the NeuroPAL stack each track is, around what a person has pinned or broken."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.errors import InputError, Notice, Remedy
from napari_sinkhorn_seg.naming.confidence import assign
from napari_sinkhorn_seg.pipeline.recordings import Recording, Track
from napari_sinkhorn_seg.recording.matching import FEWEST_POINTS, TRUSTED, Match, match_clouds
from napari_sinkhorn_seg.recording.names import NamedNuclei
from napari_sinkhorn_seg.recording.registration import Clouds
from napari_sinkhorn_seg.recording.tracks import MeanShape, Tracks
from napari_sinkhorn_seg.threads import serial_algebra

_MOST_NUCLEI = 1000  # Three times the neurons of an animal. The search's memory grows with it.
_SMALLEST_UM, _LARGEST_UM = 3.0, 2000.0  # The spread of any worm's nuclei lies between these.
_CANDIDATES, _LEAST_CANDIDATE = 4, 1e-3
_MOST_STRETCH = 1.4  # Of the whole, or of one axis against another. A crawling head reaches 1.25.
_WITH_A_WARNING = 0.5  # The most that any pair then gets.
_MOST_UNPLACED = 0.1  # The share of sightings that may be left out in silence; a guess.
_SAME_TRACK_UM = 1.0  # How far proofreading may move a track's mean position; a guess.


@serial_algebra()
def pair_tracks(nuclei: NamedNuclei, tracks: Tracks, earlier: Recording | None = None) -> Recording:
    """The pins and broken pairs of an `earlier` match of the same tracks are kept."""
    _check(nuclei, tracks)
    said = _corrections(tracks, earlier, nuclei)
    paired = [
        said.get(row, Track(id, tuple(xyz_um)))
        for row, (id, xyz_um) in enumerate(
            zip(tracks.ids, tracks.mean_xyz_um.tolist(), strict=True)
        )
    ]
    left, warnings = set(range(len(paired))), list[str]()
    for shape in tracks.shapes:
        match = match_clouds(_clouds(shape, nuclei, said))
        doubts = _doubts(match, tracks)
        soundness = min(match.soundness, _WITH_A_WARNING) if doubts else match.soundness
        columns = assign(match.plan, {}, {})
        rows = left.intersection(np.flatnonzero(shape.site >= 0).tolist())
        for row in rows:
            site = shape.site[row]
            chances = match.chances[site] * soundness * shape.belonging[row]
            paired[row] = _paired(paired[row], columns.get(site), chances, nuclei)
        left -= rows
        if shape is tracks.shapes[0]:
            warnings += doubts
        elif doubts and rows and not warnings:
            warnings.append(
                "All tracks break off at some time, and the part with track "
                f"{paired[min(rows)].id} does not fit the stack. No name in it is sure."
            )
    if np.isin(tracks.track, list(left)).mean() > _MOST_UNPLACED:
        warnings.append(
            f"{len(left)} tracks stay unnamed, because they are too short, or too few other tracks "
            "are seen with them. Join the pieces of broken tracks in the tracking program."
        )
    _release_rivals(paired, tracks)
    return Recording(tracks.path, tracks.voxel_size_um, tuple(paired), tuple(warnings))


def _check(nuclei: NamedNuclei, tracks: Tracks) -> None:
    if not FEWEST_POINTS <= len(nuclei.labels) <= _MOST_NUCLEI:
        raise InputError(
            f"The names come with {len(nuclei.labels)} nuclei, and matching needs {FEWEST_POINTS} "
            f"to {_MOST_NUCLEI}. Give all the nuclei of one animal, named or not."
        )
    if not _SMALLEST_UM < (spread := np.linalg.norm(nuclei.xyz_um.std(axis=0))) < _LARGEST_UM:
        raise InputError(
            f"The named nuclei spread over about {2 * spread:.3g} µm, as no worm's do. Check the "
            "unit of their positions."
        )
    if not tracks.shapes:
        raise InputError(
            f"At most {tracks.counts.max()} tracks are seen at one time, and matching needs "
            f"{FEWEST_POINTS}. Check that the rows of one volume share their time, or track more "
            "nuclei: a sure match takes about 30."
        )


def _clouds(shape: MeanShape, nuclei: NamedNuclei, said: dict[int, Track]) -> Clouds:
    column_of = {0: -1} | {label: column for column, label in enumerate(nuclei.labels)}
    founders = {site: said[row] for site, row in enumerate(shape.founders.tolist()) if row in said}
    return Clouds(
        moving=shape.xyz_um,
        fixed=nuclei.xyz_um,
        moving_kinds=shape.fleeting.astype(int),
        # What was left unnamed is more often no neuron, and then has no track.
        fixed_kinds=np.array(nuclei.names, bool).astype(int),
        looseness=shape.looseness,
        pins={site: column_of[track.label] for site, track in founders.items() if track.pinned},
        barred=tuple((s, column_of[label]) for s, t in founders.items() for label in t.broken),
    )


def _paired(track: Track, column: int | None, chances: np.ndarray, nuclei: NamedNuclei) -> Track:
    if track.pinned:
        return track
    chances = chances * ~np.isin(nuclei.labels, track.broken)
    best = [k for k in np.argsort(-chances)[:_CANDIDATES] if chances[k] > _LEAST_CANDIDATE]
    label = 0 if column is None or nuclei.labels[column] in track.broken else nuclei.labels[column]
    best += [column] * bool(label and column not in best)
    candidates = tuple((nuclei.labels[k], round(float(chances[k]), 5)) for k in best)
    return replace(track, label=label, candidates=candidates)


def _release_rivals(paired: list[Track], tracks: Tracks) -> None:
    """A pinned nucleus is no other track's at the same time."""
    for row, pin in enumerate(paired):
        for other, track in enumerate(paired if pin.pinned and pin.label else ()):
            if track.label == pin.label and not track.pinned and tracks.coexist(row, other):
                paired[other] = replace(track, label=0)


def _doubts(match: Match, tracks: Tracks) -> list[str]:
    if match.soundness < TRUSTED:
        return [
            Notice(
                "The tracks do not clearly fit these nuclei, so no name is sure. Check that both "
                "are of the same animal, and the tracks' ",
                Notice("voxel size, with ", Remedy("voxel_size"))
                if tracks.voxel_size_um
                else "unit",
                ". Few tracks can also cause this.",
            )
        ]
    least, middle, most = np.sqrt(np.linalg.eigvalsh(match.metric).clip(1e-12))
    if max(middle, 1 / middle, most / middle, middle / least) <= _MOST_STRETCH:
        return []
    finding = (
        f"The tracks fit only if they are scaled by {most if most * least > 1 else least:.2g} "
        "along some axis, so a voxel size is probably wrong, and no name is sure. "
    )
    if not tracks.voxel_size_um:
        return [finding + "Correct the tracks' positions, or the stack's voxel size."]
    stretch = np.sqrt(np.diag(match.metric).clip(0))
    size = " ".join(f"{um:.2g}" for um in stretch[::-1] * tracks.voxel_size_um)
    return [
        Notice(
            finding,
            "Look up the true size. If the stack's is right, the recording's is near ",
            Remedy("voxel_size", size),
            ".",
        )
    ]


def same_recording(tracks: Tracks, recordings: Sequence[Recording]) -> Recording | None:
    """The one with these tracks, also after their file was moved or given another voxel size."""
    shares = [len(_recognised(tracks, each)) / len(each.tracks) for each in recordings]
    return recordings[int(np.argmax(shares))] if max(shares, default=0) > 0.5 else None


def _recognised(tracks: Tracks, recording: Recording) -> dict[int, Track]:
    """By row, the earlier tracks that still have their number and their place."""
    earlier = {track.id: track for track in recording.tracks}
    rows = [row for row, id in enumerate(tracks.ids) if id in earlier]
    if not rows:
        return {}
    then, now = (
        np.array([earlier[tracks.ids[row]].xyz_um for row in rows]),
        tracks.mean_xyz_um[rows],
    )
    scale = np.median(np.divide(now, then, out=np.ones_like(now), where=then != 0), axis=0)
    same = np.linalg.norm(then * scale - now, axis=1) < _SAME_TRACK_UM
    return {row: earlier[tracks.ids[row]] for row in np.array(rows)[same].tolist()}


def _corrections(
    tracks: Tracks, earlier: Recording | None, nuclei: NamedNuclei
) -> dict[int, Track]:
    present = {label: label for label in nuclei.labels}
    return {
        row: replace(track.relabelled(present), xyz_um=tuple(tracks.mean_xyz_um[row].tolist()))
        for row, track in (_recognised(tracks, earlier) if earlier else {}).items()
        if track.is_corrected
    }


def corrected(
    recording: Recording, tracks: Tracks, row: int, label: int, *, pin: bool
) -> Recording:
    """With the track in `row` pinned to a nucleus, or to none; or else with that pair broken.

    A pin takes the nucleus from any track that was pinned to it, if the two are seen together.
    """
    every, track = list(recording.tracks), recording.tracks[row]
    broken = tuple(each for each in track.broken if each != label)
    if not pin:
        still = track.pinned and track.label != label
        every[row] = replace(track, pinned=still, broken=(*broken, label))
        return replace(recording, tracks=tuple(every))
    for other, rival in enumerate(every):
        if label and rival.pinned and rival.label == label and tracks.coexist(row, other):
            every[other] = replace(rival, pinned=False)
    candidates = ((label, 1.0),) * bool(label)
    every[row] = replace(track, label=label, candidates=candidates, pinned=True, broken=broken)
    return replace(recording, tracks=tuple(every))


def released(recording: Recording, row: int) -> Recording:
    """Without anything that a person said of the track in `row`."""
    every = list(recording.tracks)
    every[row] = replace(every[row], pinned=False, broken=())
    return replace(recording, tracks=tuple(every))
