"""The registered atlas is a prior on each nucleus's hue and place, in a run and in an edit."""

import numpy as np

from napari_sinkhorn_seg.pipeline import draft, edits
from napari_sinkhorn_seg.pipeline.identity import Named, atlas_prior


def test_the_prior_expects_of_each_nucleus_about_the_hue_that_it_has(result):
    blobs = result.fit.blobs
    prior = atlas_prior(result.voxels, blobs, result.atlas, Named(blobs, result.naming))
    for expected, own in zip(prior.means[blobs.live].T, blobs.means[blobs.live].T, strict=True):
        assert np.corrcoef(expected, own)[0, 1] > 0.7
    assert not prior.precisions[~blobs.live].any()


def test_the_neighbours_of_a_moved_nucleus_are_still_drawn_toward_their_neurons(
    result, monkeypatch
):
    nucleus = result.nuclei[len(result.nuclei) // 2]
    move = edits.Move(nucleus.label, tuple(np.add(nucleus.xyz_um, 0.4)))
    guided = edits.apply_edit(result, move)
    monkeypatch.setattr(draft, "atlas_prior", lambda *_: None)
    free = edits.apply_edit(result, move)
    places, unguided = (np.array([n.xyz_um for n in each.nuclei]) for each in (guided, free))
    columns = [result.atlas.names.index(n.name) for n in result.nuclei if n.name]
    named = [bool(n.name) for n in result.nuclei]
    toward = result.naming.expected_xyz_um[columns] - unguided[named]
    assert ((places - unguided)[named] * toward).sum() > 1e-3
