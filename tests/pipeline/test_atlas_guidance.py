"""Each part of the joint model does something, and the atlas neither invents nor hides a cell."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks import tissue
from benchmarks.rendered import cells_of, features_of
from benchmarks.rendered_set import rendered_worms
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.pipeline import odds
from napari_sinkhorn_seg.pipeline.edits import Add, Delete, apply_edit
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.scoring import pair_cells
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.pipeline.voxel_fit import blobs_at, fit_blobs
from napari_sinkhorn_seg.synthetic.render import LIFELIKE, render_cells
from napari_sinkhorn_seg.synthetic.samples import five_neurons

RIGHT = Settings(handedness="right")


@pytest.mark.slow
def test_a_doubtful_blob_is_born_only_where_the_atlas_lacks_a_neuron(head, result, monkeypatch):
    neuron = max(result.nuclei, key=lambda nucleus: nucleus.confidence)
    granule = result.clutter_xyz_um[result.clutter_xyz_um[:, 0].argmax()]
    places, judge = np.array([neuron.xyz_um, granule]), odds.neuron_log_odds

    def doubtful(voxels, blobs, *more):
        return np.where(blobs.distances_to(places).min(axis=0) < 1, -2, judge(voxels, blobs, *more))

    monkeypatch.setattr(odds, "neuron_log_odds", doubtful)
    for guided in (True, False):
        found = cells_of(segment(head.stack, head.atlas, replace(RIGHT, atlas_guides=guided)))
        assert (cdist(places, found.xyz_um).min(axis=1) < 1).tolist() == [guided, False]
        assert (neuron.name in found.names) >= guided


def test_the_prior_draws_each_centre_toward_its_neuron():
    five = five_neurons(0)
    guided, free = (
        segment(five.stack, five.atlas, Settings(atlas_guides=g)) for g in (True, False)
    )
    columns = [five.atlas.names.index(nucleus.name) for nucleus in guided.nuclei]
    offsets = guided.naming.expected_xyz_um[columns] - cells_of(free).xyz_um
    moves = cells_of(guided).xyz_um - cells_of(free).xyz_um
    assert (moves * offsets).sum() > 0.5 * np.linalg.norm(moves) * np.linalg.norm(offsets) > 0


def test_the_mass_constraint_keeps_a_blob_from_swallowing_its_neighbour(head):
    features, settings = features_of(head.stack)
    truth = head.truth.xyz_um
    seeds = truth + np.random.default_rng(0).normal(0, 1.3, truth.shape)

    def swollen(settings):
        blobs = blobs_at(features.voxels, seeds, np.ones(len(seeds)), settings)
        masses = fit_blobs(features.voxels, blobs, settings)[0].blobs.masses
        return (masses > 1.5 * np.median(masses)).sum()

    assert swollen(settings) < 0.8 * swollen(replace(settings, method="vanilla"))


@pytest.mark.slow
def test_a_mutant_keeps_its_gaps_and_its_extra_cells(head):
    rng, truth = np.random.default_rng(0), head.truth
    between = truth.xyz_um[rng.choice(len(truth.names), (2, 60))].mean(axis=0)
    between = between[cdist(between, truth.xyz_um).min(axis=1) > 3.2]
    extra = between[~np.triu(cdist(between, between) < 3.2, 1).any(axis=0)][:10]
    gone = rng.choice(len(truth.names), 10, replace=False)
    xyz_um = np.r_[np.delete(truth.xyz_um, gone, axis=0), extra]
    colours = np.r_[np.delete(truth.colours, gone, axis=0), truth.colours[:10]]
    mutant = render_cells(Cells(xyz_um, colours, ("",) * len(xyz_um)), head.atlas, look=LIFELIKE)
    found = cells_of(segment(mutant.stack, head.atlas, RIGHT))
    pairs = pair_cells(found, mutant.truth)
    assert (pairs[:, 1] >= len(xyz_um) - 10).sum() >= 9
    gaps = truth.xyz_um[gone] + mutant.truth.xyz_um[0] - xyz_um[0]
    assert (cdist(np.delete(found.xyz_um, pairs[:, 0], axis=0), gaps) > 3).all()


def test_clutter_is_set_aside_and_can_be_restored(head, result):
    clutter = result.clutter_xyz_um
    in_gut = clutter[cdist(clutter, head.truth.xyz_um).min(axis=1) > 5]
    assert len(in_gut) > 50
    restored = apply_edit(result, Add(tuple(in_gut[0])))
    assert restored.nucleus(result.next_label).volume_um3 > 0
    assert cdist(restored.clutter_xyz_um, in_gut[:1]).min() > 0.5
    assert len(apply_edit(result, Delete((1,))).clutter_xyz_um) == len(clutter)


def test_an_unsure_neuron_lights_up_its_rivals(result):
    unsure = min((n for n in result.nuclei if n.name), key=lambda n: abs(n.confidence - 0.5))
    chances = result.naming.probabilities[:, result.atlas.names.index(unsure.name)]
    rivals = [(n, p) for n, p in zip(result.nuclei, chances, strict=True) if p > 1e-3]
    assert len(rivals) > 1
    expected = sum(chance * result.probability(nucleus.label) for nucleus, chance in rivals)
    np.testing.assert_allclose(result.neuron_probability(unsure.name.lower()), expected, atol=1e-5)
    with pytest.raises(InputError, match="No neuron is called"):
        result.neuron_probability("AVAX")


@pytest.mark.slow
def test_the_gut_of_real_pictures_is_set_aside(shared):
    counts = tissue.nuclei_in_pictures()
    assert counts["gut"] <= 10
    assert counts["neurons"] >= 170


@pytest.mark.slow
def test_crowded_stacks_of_real_worms_are_named(shared):
    worms = [w for w in rendered_worms() if (w.fold, w.dandiset) == (0, "000541")][:3]
    named, f1, _, sure_clutter, _ = tissue.summary(worms)
    assert named >= np.mean([*map(tissue.named_from_true_centres, worms)]) - 0.05
    assert f1 >= 0.96
    assert not sure_clutter
