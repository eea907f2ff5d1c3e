import numpy as np
import pytest
from scipy.io import loadmat, savemat

from benchmarks import naming_trials as trials
from napari_sinkhorn_seg.atlas.frame import best_rotation
from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atlases.atlas_mat import read_mat_atlas
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.synthetic.samples import draw_animal


@pytest.mark.parametrize(
    ("file", "region", "anterior", "left", "dorsal"),
    [
        ("atlas_xx_rgb.mat", "head", -1, 2, -3),
        ("atlas_xx_rgb.mat", "tail", -1, 2, -3),
        ("atlas_xx_rgbw.mat", "tail", -2, 3, -1),
        ("atlas_xo_rgb.mat", "head", 2, -1, -3),
        ("atlas_xo_rgb.mat", "tail", -2, 1, -3),
        ("atlas_xx_rgb_2024.mat", "head", -2, 1, 3),
    ],
)
def test_each_file_is_turned_upright_and_names_its_own_animals(
    shared, file, region, anterior, left, dorsal
):
    """The directions are columns of the file, from 1, with their signs."""
    path = shared / "data" / "atlases" / file
    atlas = read_mat_atlas(path, region)
    stored = loadmat(path, simplify_cells=True)["atlas"][region]["model"]["mu"][:, :3]
    axes = best_rotation(stored.T @ atlas.xyz_um)
    for axis, column in enumerate((anterior, left, dorsal)):
        assert np.sign(column) * axes[abs(column) - 1, axis] > 0.85
    assert "Other" not in map(ganglion_of, atlas.names)

    animal = draw_animal(atlas, np.random.default_rng(0))
    naming = name_cells(animal.xyz_um, animal.colours, atlas, handedness="right")
    assert trials.mark(animal, naming, atlas).right.mean() > 0.65


def test_the_2020_head_names_a_real_worm(shared):
    atlas = read_mat_atlas(shared / "data" / "atlases" / "atlas_xx_rgb.mat", "head")
    worm = trials.posed("000472_2021-12-03-w00-NP1")
    naming = name_cells(worm.xyz_um, worm.colours, atlas)
    assert trials.mark(worm, naming, atlas).right.mean() > 0.85


def test_a_tail_given_the_head_atlas_gets_a_warning_and_no_sure_name(shared):
    tail = read_mat_atlas(shared / "data" / "atlases" / "atlas_xx_rgb.mat", "tail")
    animal = draw_animal(tail, np.random.default_rng(0))
    naming = name_cells(animal.xyz_um, animal.colours, bundled_atlas())
    assert "fit the head atlas poorly" in naming.warnings[0]
    assert naming.confidence.max() < 0.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"data": np.ones(3)}, "holds no atlas"),
        ({"atlas": {"tail": {"N": "A"}}}, "has no head, only: tail"),
        ({"atlas": {"head": {"N": "A", "model": {"mu": np.ones(2)}}}}, "incomplete"),
    ],
)
def test_other_mat_files_are_refused(tmp_path, content, message):
    path = tmp_path / "other.mat"
    savemat(path, content)
    with pytest.raises(InputError, match=message):
        read_mat_atlas(path, "head")
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="damaged"):
        read_mat_atlas(path, "head")
