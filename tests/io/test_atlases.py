import numpy as np
import pytest
from scipy.io import loadmat, savemat

from benchmarks import naming_trials as trials
from napari_sinkhorn_seg.atlas.frame import best_rotation
from napari_sinkhorn_seg.atlas.model import MAX_NEURONS
from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.atlas.store import atlas_to_json, bundled_atlas
from napari_sinkhorn_seg.atlas.training import train_atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atlases import load_atlas, read_mat_atlas, save_atlas
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.synthetic.samples import draw_animal, five_neuron_atlas

ROWS = ["A,0,0,0,1,0,0", "B,20,1,0,0,1,0", "C,8,6,1,0,0,1", "D,12,0,4,1,1,0"]


def table(folder, headings="", values="", rows=ROWS):
    path = folder / "atlas.csv"
    path.write_text(f"Name,X,Y,Z,R,G,B{headings}\n" + "".join(f"{r}{values}\n" for r in rows))
    return path


def test_json_keeps_everything_whatever_its_name_or_encoding(tmp_path):
    atlas = five_neuron_atlas()
    save_atlas(atlas, tmp_path / "mine.atlas")
    (tmp_path / "notepad.json").write_text(atlas_to_json(atlas), "utf-16")
    for name in ("mine.atlas", "notepad.json"):
        assert atlas_to_json(load_atlas(tmp_path / name)) == atlas_to_json(atlas)


def test_the_bundled_atlas_as_a_table_still_names_an_animal(tmp_path):
    save_atlas(load_atlas(), tmp_path / "head.csv")
    animal = draw_animal(load_atlas(), np.random.default_rng(0))
    atlas = load_atlas(tmp_path / "head.csv")
    naming = name_cells(animal.xyz_um, animal.colours, atlas, handedness="right")
    assert np.mean(np.equal(naming.names, animal.names)) > 0.7


@pytest.mark.parametrize(
    ("headings", "values"),
    [
        (",sigma", ",3"),
        (",X SD (µm),Y SD (µm),Z SD (µm)", ",3,3,3"),
        (",var_x,var_y,var_z", ",9,9,9"),
        (",cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz", ",9,0,0,9,0,9"),
    ],
)
def test_each_form_of_spread(tmp_path, headings, values):
    expected = load_atlas(table(tmp_path, ",sd_x,sd_y,sd_z", ",3,3,3")).position.noise
    np.testing.assert_allclose(
        load_atlas(table(tmp_path, headings, values)).position.noise, expected
    )
    assert not np.allclose(load_atlas(table(tmp_path)).position.noise, expected)


def test_an_unknown_column_is_not_silently_ignored(tmp_path):
    with pytest.warns(UserWarning, match="not used: scatter"):
        load_atlas(table(tmp_path, ",scatter", ",3"))


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"rows": [*ROWS, ROWS[1]]}, "row 6: the name B is a duplicate of row 3"),
        ({"rows": [*ROWS, ",1,1,1,1,1,1"]}, "row 6: the name is missing"),
        ({"rows": [*ROWS, "E,1,1,1,1,1"]}, "row 6: B is missing"),
        ({"headings": ",sd_r,sd_g,sd_b", "values": ",1,-1,1"}, "row 2: .* colour is not positive"),
        (
            {"headings": ",cov_xx,cov_yy,cov_zz,cov_xy", "values": ",1,1,1,2"},
            "row 2: .* position is not positive",
        ),
        ({"headings": ",sd_x", "values": ",1"}, "no column sd_y, sd_z"),
        ({"rows": ROWS[:1]}, "atlas.csv: The atlas has"),
        ({"rows": ROWS * MAX_NEURONS}, f"limit of {MAX_NEURONS} rows"),
    ],
)
def test_a_malformed_table_is_refused(tmp_path, form, message):
    with pytest.raises(InputError, match=message):
        load_atlas(table(tmp_path, **form))


def test_an_atlas_of_another_region_is_refused(tmp_path):
    save_atlas(five_neuron_atlas(), tmp_path / "tail.json")
    assert load_atlas(table(tmp_path), "tail").region == "tail"
    with pytest.raises(InputError, match="is of the tail, not the head"):
        load_atlas(tmp_path / "tail.json", "head")


def test_a_mat_file_gives_either_region(shared):
    path = shared / "data" / "atlases" / "atlas_xx_rgb.mat"
    assert "AVAL" in load_atlas(path).names
    assert "PHAL" in load_atlas(path, "tail").names


def test_auto_gives_every_region_that_a_file_has(tmp_path):
    both = load_atlas(None, "auto")
    assert (both.title, load_atlas().region) == ("Hermaphrodite head and tail", "head")
    for name in ("both.json", "both.csv"):
        save_atlas(both, tmp_path / name)
        assert load_atlas(tmp_path / name, "auto").regions == both.regions
        assert load_atlas(tmp_path / name, "tail").names == both.select("tail").names


def test_a_table_without_regions_is_of_the_region_of_its_names(tmp_path):
    rows = [f"PH{row[0]}L{row[1:]}" for row in ROWS]
    assert load_atlas(table(tmp_path, rows=rows), "auto").region == "tail"


def test_the_bundled_tail_is_what_the_trainer_makes_of_its_statistics(shared):
    statistics = load_atlas(shared / "data" / "atlases" / "tail_statistics.csv", "auto")
    made, bundled = train_atlas([], start=statistics), load_atlas(None, "tail")
    assert made.names == bundled.names
    for ours, theirs in ((made.position, bundled.position), (made.colour, bundled.colour)):
        np.testing.assert_allclose(ours.mean, theirs.mean, atol=0.002)
        np.testing.assert_allclose(ours.covariances, theirs.covariances, rtol=0.01, atol=0.05)


def test_a_mistyped_region_is_not_passed_over_in_silence(tmp_path):
    rows = [f"{row},{region}" for row, region in zip(ROWS, ["head"] * 3 + ["tial"], strict=True)]
    with pytest.warns(UserWarning, match="row 5: the region is neither"):
        assert load_atlas(table(tmp_path, ",region", rows=rows), "auto").region == "head"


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
