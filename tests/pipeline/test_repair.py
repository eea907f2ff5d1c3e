from dataclasses import replace

import numpy as np

from benchmarks.rendered import features_of
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.pipeline.detection import chosen_by_image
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
    features, _ = features_of(Stack(data, SIZE, Channels(0, 1, 2, 3)))
    features = replace(features, seeds_xyz_um=np.array(seeds, float))
    blobs = chosen_by_image(detect(features, settings), settings)
    return blobs.take(blobs.live)


def test_one_seed_on_two_nuclei_is_split():
    seeds = [*CENTRES[:3], CENTRES[3:].mean(axis=0)]
    assert len(detected(seeds, Settings(repair=False))) == 4
    blobs = detected(seeds, Settings())
    assert len(blobs) == 5
    assert blobs.distances_to(CENTRES).min(axis=1).max() < 0.3


def test_two_seeds_on_one_nucleus_are_merged_and_an_empty_one_dropped():
    seeds = [*CENTRES, CENTRES[0] + 0.5, [25, 12, 4]]
    blobs = detected(seeds, Settings())
    assert len(blobs) == 5
    assert blobs.distances_to(CENTRES).min(axis=1).max() < 0.3


def test_granules_are_hidden_but_a_blue_neuron_is_not():
    centres = np.r_[CENTRES, [[3, 10, 4], [23, 4, 4], [26, 6, 4], [24, 9, 4]]]
    colours = np.r_[COLOURS, [[0, 0, 2, 1], [0, 0, 2, 0.1], [0, 1, 1, 0.1], [0, 0, 1, 0]]]
    blobs = detected(centres, Settings(), centres, colours, (0.8,) * 6 + (0.5,) * 3)
    assert len(blobs) == 6
    assert blobs.distances_to(centres[:6]).min(axis=1).max() < 0.3
