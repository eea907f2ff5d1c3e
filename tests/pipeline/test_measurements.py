"""What is measured of a nucleus is true, also in a worm that moved, and is saved as it is."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from benchmarks.rendered import cells_of
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.scoring import pair_cells
from napari_sinkhorn_seg.store.results import load_result, save_result


@pytest.fixture(scope="module")
def twitched(head, tmp_path_factory):
    """The result of a worm that moved between slices, and the folder that it was saved in."""
    steps = np.random.default_rng(0).integers(-2, 3, (head.stack.data.shape[1], 2))
    slices = zip(head.stack.data.swapaxes(0, 1), steps, strict=True)
    moved = np.stack([np.roll(plane, step, (1, 2)) for plane, step in slices], axis=1)
    result, folder = (
        segment(replace(head.stack, data=moved), head.atlas),
        tmp_path_factory.mktemp("r"),
    )
    save_result(result, folder)
    return result, folder


def test_the_table_has_each_nucleuss_volume_and_white(head, twitched):
    result, folder = twitched
    with (folder / "centers.csv").open(newline="", encoding="utf-8-sig") as file:
        rows = [[row["label"], row["volume_um3"], row["white"]] for row in csv.DictReader(file)]
    labels, volumes, white = np.array(rows, float).T
    voxels = np.bincount(tifffile.imread(folder / "labels.tif").ravel())[labels.astype(int)]
    np.testing.assert_allclose(volumes, voxels * np.prod(result.voxel_size_um), atol=0.06)
    found, true = pair_cells(cells_of(result), head.truth).T
    assert 0.4 < np.median(white[found] / head.white[true]) < 1
    assert np.corrcoef(white[found], head.white[true])[0, 1] > 0.8


def test_outlines_still_follow_the_worms_motion_when_the_result_is_opened(twitched):
    result, folder = twitched
    assert np.abs(result.voxels.grid.slice_shifts_um).max() > 0.5
    np.testing.assert_array_equal(load_result(folder).label_image(), result.label_image())


@pytest.mark.slow
def test_a_reporter_that_is_displaced_with_green_is_measured_in_its_place(head, result):
    data = head.stack.data.copy()
    data[[1, 4]] = np.roll(data[[1, 4]], 3, axis=2)
    displaced = segment(replace(head.stack, data=data), head.atlas)
    ours, theirs = pair_cells(cells_of(displaced), cells_of(result)).T
    now, before = (np.array([n.reporter for n in r.nuclei]) for r in (displaced, result))
    lit = before[theirs] > 100
    assert np.median(now[ours][lit] / before[theirs][lit]) == pytest.approx(1, abs=0.05)
