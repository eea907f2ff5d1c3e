from dataclasses import replace

import numpy as np
import pytest

from napari_sinkhorn_seg.anatomy.body import centres_of
from napari_sinkhorn_seg.io.exports.tables import write_centers
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table
from napari_sinkhorn_seg.pipeline.edits import SetCall, SetThreshold, apply_edit
from napari_sinkhorn_seg.pipeline.pairing import pair_points
from napari_sinkhorn_seg.pipeline.reporter import EXPRESSING, reporter_calls
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.synthetic.render import render_cells
from napari_sinkhorn_seg.synthetic.samples import five_neurons


def with_light(result, light):
    """`light` (voxels,) is added to the reporter's channel."""
    measured = result.voxels.measured + np.outer(light, (0, 1)).astype(np.float32)
    return replace(result, voxels=replace(result.voxels, measured=measured))


def expressing(result):
    return {label for label, it in reporter_calls(result).by_label.items() if it.call in EXPRESSING}


def test_the_calls_are_right_although_neighbours_are_lit(head, result):
    pairs = pair_points(centres_of(result), head.truth.xyz_um, 3.0)
    true = {result.nuclei[found].label for found, row in pairs if head.reporter[row] > 0}
    assert len(true) > 10 and len(true ^ expressing(result)) <= 1
    threshold = reporter_calls(result).threshold
    assert sum(n.reporter > threshold for n in result.nuclei) > len(true) + 5


def test_cyofp_in_the_reporters_channel_is_no_expression(result):
    voxels = result.voxels
    bled = with_light(result, 0.3 * voxels.signal[:, 1] * voxels.scales[1])
    assert reporter_calls(bled).cyofp_share == pytest.approx(0.3, abs=0.02)
    assert expressing(bled) <= expressing(result)
    assert len(expressing(bled)) >= len(expressing(result)) - 2


def test_the_guts_own_glow_is_no_expression(result):
    blobs = result.fit.blobs
    gaps = np.linalg.norm(result.voxels.points[:, None, :3] - blobs.xyz_um[~blobs.live], axis=2)
    glowing = with_light(result, 500 * np.exp(-0.5 * gaps.min(axis=1) ** 2))
    assert expressing(glowing) <= expressing(result)


def test_with_every_nucleus_lit_no_call_is_made_until_a_threshold_is_set(result):
    lit = with_light(result, np.full(len(result.voxels.flat), 800))
    calls = reporter_calls(lit)
    assert {it.call for it in calls.by_label.values()} == {"unsure"} and calls.warning
    assert len(expressing(apply_edit(lit, SetThreshold(50)))) > 0.8 * len(result.nuclei)


def test_the_threshold_and_an_overruled_call_are_read_back(tmp_path):
    sample = five_neurons(0)
    sample = render_cells(sample.truth, sample.atlas, reporter=np.array([0, 300, 0, 900, 0]))
    result = apply_edit(segment(sample.stack, sample.atlas), SetThreshold(77.5))
    write_centers(apply_edit(result, SetCall((2,), "dim")), tmp_path / "centers.csv")
    centres = read_cell_table(tmp_path / "centers.csv").cells
    again = segment(sample.stack, sample.atlas, centres=centres)
    assert (again.reporter_threshold, again.overruled_calls) == (77.5, {2: "dim"})


def test_a_person_moves_the_threshold_and_overrules_a_call(result):
    label = min(expressing(result))
    raised = apply_edit(result, SetThreshold(1e6))
    assert not expressing(raised)
    assert expressing(apply_edit(raised, SetCall((label,), "dim"))) == {label}
    assert reporter_calls(replace(result, channels=replace(result.channels, reporter=None))) is None
