import numpy as np

from benchmarks.rendered import features_of
from napari_sinkhorn_seg.imaging.seeds import Seeds
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.pipeline import repair
from napari_sinkhorn_seg.pipeline.edits import Delete, apply_edit
from napari_sinkhorn_seg.pipeline.run import detect
from napari_sinkhorn_seg.pipeline.settings import Settings

SIZE = (0.5, 0.25, 0.25)
# Three lone nuclei, then two of different colours that touch.
CENTRES = np.array([[4, 4, 4], [10, 4, 4], [16, 4, 4], [9, 10, 4], [11.2, 10, 4]])
COLOURS = np.array([[1, 0, 0, 1], [0, 1, 0, 1], [1, 0, 1, 1], [1, 0, 0, 1], [0, 1, 0, 1]])


def detected(seeds, settings, centres=CENTRES, colours=COLOURS, sigmas=(0.8,) * 5):
    xyz = (np.moveaxis(np.indices((16, 60, 120)), 0, -1) * SIZE)[..., ::-1]
    squares = ((xyz - centres[:, None, None, None]) ** 2).sum(axis=-1)
    shapes = np.exp(-0.5 * squares / np.reshape(sigmas, (-1, 1, 1, 1)) ** 2)
    data = np.random.default_rng(0).poisson(20 + 300 * np.tensordot(colours.T, shapes, 1))
    voxels = features_of(Stack(data, SIZE, Channels(0, 1, 2, 3))).voxels
    blobs = detect(voxels, np.array(seeds, float), settings)
    return blobs.take(blobs.live)


def test_one_seed_on_two_nuclei_is_split():
    seeds = [*CENTRES[:3], CENTRES[3:].mean(axis=0)]
    assert len(detected(seeds, Settings(repair=False))) == 4
    blobs = detected(seeds, Settings())
    assert len(blobs) == 5
    assert blobs.distances_to(CENTRES).min(axis=1).max() < 0.3


def test_two_seeds_on_one_nucleus_are_merged_and_an_empty_one_dropped():
    seeds = [*CENTRES, CENTRES[0] + 0.5, [25, 12, 4]]
    assert len(detected(seeds, Settings(repair=False))) == 7
    blobs = detected(seeds, Settings())
    assert len(blobs) == 5
    assert blobs.distances_to(CENTRES).min(axis=1).max() < 0.3


def test_granules_are_hidden_but_a_blue_neuron_is_not():
    centres = np.r_[CENTRES, [[3, 10, 4], [23, 4, 4], [26, 6, 4], [24, 9, 4]]]
    colours = np.r_[COLOURS, [[0, 0, 2, 1], [0, 0, 2, 0.1], [0, 1, 1, 0.1], [0, 0, 1, 0]]]
    blobs = detected(centres, Settings(), centres, colours, (0.8,) * 6 + (0.5,) * 3)
    assert len(blobs) == 6
    assert blobs.distances_to(centres[:6]).min(axis=1).max() < 0.3


def test_a_faint_seed_is_born_only_where_a_neuron_is_missing(result):
    lost = next(nucleus for nucleus in result.nuclei if nucleus.name == "I1L")
    without = apply_edit(result, Delete((lost.label,)))
    blobs = without.fit.blobs.take(without.fit.blobs.live)
    expected = without.naming.expected_xyz_um[result.atlas.names.index(lost.name)] + 0.5
    faint = Seeds(np.array([expected, (0.0, 0, 0)]), np.full(2, 0.2))
    born = repair.births(without.voxels, blobs, faint, without.naming, without.settings)
    np.testing.assert_array_equal(born.xyz_um, [expected])
    assert not len(repair.births(without.voxels, blobs, faint, result.naming, without.settings))
