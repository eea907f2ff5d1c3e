import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from napari_sinkhorn_seg.atlas.frame import fit_affine
from napari_sinkhorn_seg.atlas.model import atlas_from_means
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.synthetic.samples import draw_animal

THREE = {"names": ["A", "B", "C"], "xyz_um": 9 * np.eye(3), "colours": np.eye(3), "title": "three"}


def test_the_bundled_atlas_is_upright_and_credited():
    atlas = bundled_atlas()
    at = dict(zip(atlas.names, atlas.xyz_um, strict=True))
    assert at["I1L"][0] > at["AVAL"][0] > at["VB1"][0]
    assert at["AVAL"][1] > 0 > at["AVAR"][1]
    assert at["RID"][2] > at["RIH"][2]
    assert "CC BY 4.0" in atlas.credit


@pytest.mark.parametrize("mirror", [1, -1])
def test_means_in_any_frame_and_hand_are_turned_upright(mirror):
    atlas = bundled_atlas()
    xyz_um = Rotation.random(rng=1).apply(atlas.xyz_um * [1, 1, mirror]) + 300
    made = atlas_from_means(atlas.names, xyz_um, 255 * atlas.colours, title="turned")
    np.testing.assert_allclose(made.xyz_um, atlas.xyz_um, atol=2.5)
    assert np.corrcoef(made.colours.ravel(), atlas.colours.ravel())[0, 1] > 0.98


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"names": ["A", "B", "A"]}, "lists A 2 times"),
        ({"names": ["A", "", "C"]}, "no name"),
        ({"xyz_um": np.full((3, 3), np.nan)}, "lacks a position"),
        ({"xyz_um": 1e-5 * np.eye(3)}, "in µm"),
        ({"position_sd": np.array([1, -1, 1])}, "spread of B"),
        ({"colour_sd": np.zeros((3, 3, 3))}, "spread of A"),
    ],
)
def test_bad_means_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        atlas_from_means(**THREE | change)


def test_drawn_nuclei_do_not_overlap_or_have_negative_colours():
    animal = draw_animal(bundled_atlas(), np.random.default_rng(0))
    assert pdist(animal.xyz_um).min() > 2.2
    assert animal.colours.min() >= 0


def test_an_affine_fit_flattens_but_never_changes_the_hand_it_is_given():
    source = bundled_atlas().xyz_um
    weights, squeeze = np.ones(len(source)), np.diag([1.1, 0.8, 1.3])
    matrix, shift = fit_affine(source, source @ squeeze + 5, weights, 1)
    np.testing.assert_allclose(matrix, squeeze, atol=0.01)
    np.testing.assert_allclose(shift, 5, atol=0.01)
    assert np.linalg.det(fit_affine(source, source @ squeeze, weights, -1)[0]) < 0
