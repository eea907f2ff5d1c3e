"""Size and white level, on synthetic tails in which each class of neuron has its own."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.appearance import animals
from napari_sinkhorn_seg.atlas.store import atlas_from_json, atlas_to_json, bundled_atlas
from napari_sinkhorn_seg.atlas.training import train_atlas
from napari_sinkhorn_seg.naming.identify import name_cells

TAIL = bundled_atlas("tail")


def trained(class_sd, **dropped):
    *worms, unseen = animals(TAIL, 9, class_sd)
    atlas = train_atlas([replace(worm, **dropped) for worm in worms], start=TAIL)
    return atlas_from_json(atlas_to_json(atlas)), unseen


def test_size_and_white_tell_apart_two_cells_that_are_otherwise_alike():
    atlas, worm = trained(class_sd=0.5)
    row = int(np.abs(atlas.appearance.mean).sum(axis=1).argmax())
    unlike = (atlas.appearance.mean @ atlas.appearance.mean[row]).argmin()
    twin, looks = np.r_[: len(worm.names), row], np.r_[: len(worm.names), unlike]
    cells = worm.xyz_um[twin], worm.colours[twin], atlas
    blind = name_cells(*cells).probabilities[[row, -1], row]
    seeing = name_cells(*cells, white=40 * worm.white[looks], volumes_um3=worm.volumes_um3[looks])
    assert blind[0] == pytest.approx(blind[1])
    assert seeing.probabilities[row, row] > 4 * seeing.probabilities[-1, row]


def test_only_what_the_tables_have_is_learned():
    assert trained(0.5, white=None)[0].appearance.learned == ("volume",)
    assert trained(0.5, white=None, volumes_um3=None)[0].appearance.learned == ()


def test_neurons_that_do_not_differ_teach_next_to_nothing():
    appearance = trained(class_sd=0)[0].appearance
    assert np.abs(appearance.mean).max() < 0.3
    assert appearance.sd.min() > 0.9
