from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import tracks as benchmark
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.recording.names import track_names
from napari_sinkhorn_seg.recording.pairing import corrected, pair_tracks, same_recording
from napari_sinkhorn_seg.recording.shape import principal_frame
from napari_sinkhorn_seg.recording.tracks import Tracks
from tests.recording.support import animal, nuclei_of, places, recording

TRUE = np.array(recording().true_names)


def named(xyz_um, cells=None):
    nuclei = nuclei_of(cells or animal())
    paired = pair_tracks(nuclei, Tracks.of_array(xyz_um))
    rows = track_names(paired, nuclei)
    return np.array([r.name for r in rows]), np.array([r.confidence for r in rows]), paired.warnings


@pytest.mark.parametrize(("seed", "scale"), [(0, 1.0), (1, -0.85), (2, 1.2)])
def test_any_pose_magnification_and_mirror_image(seed, scale):
    turn = Rotation.random(rng=seed).as_matrix()
    names, confidence, warnings = named(places()[3] @ turn * scale + 500)
    seen = np.isfinite(places()[3, :, 0])
    assert (names == TRUE)[seen].mean() > 0.95 and not any(names[~seen])
    assert (confidence >= 0.9).mean() > 0.7 and not warnings


def test_part_of_the_head_on_either_side():
    cells = animal()
    along = principal_frame(cells.xyz_um)[:, 0]
    front = along < np.median(along)
    in_front = np.isin(TRUE, np.array(cells.names)[front])
    assert (named(places()[:, in_front])[0] == TRUE[in_front]).mean() > 0.95
    half = replace(cells, xyz_um=cells.xyz_um[front], names=tuple(np.array(cells.names)[front]))
    names = named(places(), half)[0]
    assert (names == TRUE)[in_front].mean() > 0.9
    assert (names[~in_front] == "").mean() > 0.9


def test_every_time_point_counts():
    noisy = np.random.default_rng(0).normal(places(), 1.6)
    assert (named(noisy)[0] == TRUE).mean() > 0.95
    assert (named(noisy[0])[0] == TRUE).mean() < 0.85


@pytest.mark.parametrize("all_at_once", [False, True])
def test_the_pieces_of_a_broken_track_share_its_name(all_at_once):
    breaks = np.full(len(TRUE), 10) if all_at_once else np.arange(len(TRUE)) % 14 + 3
    early = (np.arange(20)[:, None] < breaks)[..., None]
    pieces = np.hstack([np.where(early, places(), np.nan), np.where(early, np.nan, places())])
    assert (named(pieces)[0] == np.tile(TRUE, 2)).mean() > 0.95


def test_another_animal_gets_a_warning_and_no_sure_name():
    _, confidence, warnings = named(places(seed=1))
    assert "same animal" in warnings[0] and confidence.max() <= 0.5


@pytest.mark.parametrize("wrong", [(2, 2, 1), (1, 1, 0.5), (1000, 1000, 1000)])
def test_a_wrong_voxel_size_gets_a_warning_and_no_sure_name(wrong):
    names, confidence, warnings = named(places() * wrong)
    assert "voxel size is probably wrong" in warnings[0] and confidence.max() <= 0.5
    assert (names == TRUE).mean() > 0.8


def test_a_wrong_voxel_size_is_noticed_along_any_axis():
    askew = Rotation.from_euler("xy", (45, 40), degrees=True).as_matrix()
    assert "scaled by 0." in named(places() * (1, 1, 1.6) @ askew)[2][0]


@pytest.mark.parametrize("shape", [(0, 0, 0), (1, 0, 0), (1, 1, 0)])
def test_tracks_in_a_point_a_line_or_a_plane_are_never_sure(shape):
    _, confidence, warnings = named(places()[:2] * shape)
    assert warnings and confidence.max() <= 0.5


def test_too_few_tracks_are_refused():
    with pytest.raises(InputError, match="At most 4 tracks"):
        named(places()[:, :4])


def test_confidence_joins_the_match_and_the_name():
    nuclei = nuclei_of(animal())
    paired = pair_tracks(nuclei, recording().tracks)
    track = max(paired.tracks, key=lambda track: track.chance)
    chances = list(nuclei.chances)
    chances[track.label - 1] = {nuclei.names[track.label - 1]: 0.6, "other": 0.3}
    row = track_names(paired, replace(nuclei, chances=tuple(chances)))[int(track.id)]
    assert (row.confidence, row.name_2) == (pytest.approx(0.6 * track.chance), "other")
    assert row.confidence_2 == pytest.approx(0.3 * track.chance)


def test_pins_and_broken_pairs_hold_when_solved_again():
    nuclei, tracks = nuclei_of(animal()), recording().tracks
    first = pair_tracks(nuclei, tracks)
    labels = [track.label for track in first.tracks]
    said = corrected(first, tracks, 0, labels[1], pin=True)
    said = corrected(said, tracks, 2, labels[2], pin=False)
    said = corrected(said, tracks, 3, 0, pin=True)
    again = pair_tracks(nuclei, tracks, said).tracks
    assert (again[0].label, again[0].chance, again[3].label) == (labels[1], 1, 0)
    assert again[1].label != labels[1] and again[2].label != labels[2]
    sure = [row for row, track in enumerate(first.tracks) if row > 3 and track.chance > 0.9]
    assert [again[row].label for row in sure] == [labels[row] for row in sure]
    # A nucleus is one track's at a time, so the later pin takes it.
    assert not corrected(said, tracks, 1, labels[1], pin=True).tracks[0].pinned


def test_a_recording_is_recognised_by_its_tracks():
    kept = [pair_tracks(nuclei_of(animal()), recording().tracks)]
    assert same_recording(Tracks.of_array(places() * (1, 1, 2)), kept) is kept[0]
    assert same_recording(Tracks.of_array(places()[:, ::-1]), kept) is None


@pytest.mark.slow
def test_the_real_moving_head(shared):
    scores = benchmark.score(benchmark.moving_head(6, tuning=True, times=10), benchmark.ours)
    assert scores.found > 0.95 and scores.sure_right > 0.97 and not scores.warned


def test_a_few_pins_rescue_a_search_that_fails(monkeypatch):
    nuclei, tracks = nuclei_of(animal()), recording().tracks

    def at_random(moving, fixed):
        yield np.eye(len(moving), len(fixed))[None, ::-1]

    monkeypatch.setattr("napari_sinkhorn_seg.recording.matching.rough_matches", at_random)
    said = pair_tracks(nuclei, tracks)
    assert said.warnings
    for row in range(6):
        said = corrected(said, tracks, row, nuclei.names.index(TRUE[row]) + 1, pin=True)
    again = pair_tracks(nuclei, tracks, said)
    names = [row.name for row in track_names(again, nuclei)]
    assert not again.warnings and np.equal(names, TRUE).mean() > 0.95
