import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import example, given
from hypothesis import strategies as st

from napari_sinkhorn_seg.io.exports.tables import voxel_coordinate, write_checklist
from napari_sinkhorn_seg.io.exports.volumes import write_volume
from napari_sinkhorn_seg.pipeline.edits import Rename, apply_edit
from napari_sinkhorn_seg.store.results import save_result
from tests.io.support import automatic, corrected, read_cells, rows_of

CONTRACT = (
    "label,name,confidence,x_um,y_um,z_um,x_px,y_px,z_px,red,green,blue,volume_um3,status,"
    "name_2,confidence_2,name_3,confidence_3,name_4,confidence_4,name_5,confidence_5,"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    save_result(corrected(), folder, probability_maps=True, neuropal_id=True)
    return folder


def test_centers(folder):
    assert (folder / "centers.csv").read_text().startswith(CONTRACT)
    rows, nuclei = rows_of(folder / "centers.csv"), corrected().nuclei
    statuses = {row["name"]: row["status"] for row in rows}
    assert statuses == {"PDA": "confirmed", "'=A1": "confirmed", "ALNL": "auto", "PLML": "auto"}
    cells = read_cells(folder / "centers.csv")
    assert cells.names == tuple(nucleus.name for nucleus in nuclei)
    np.testing.assert_allclose(cells.xyz_um, [n.xyz_um for n in nuclei], atol=1e-4)
    np.testing.assert_allclose(cells.colours, [n.colour for n in nuclei], rtol=1e-6)
    voxels = np.array([[row[f"{axis}_px"] for axis in "xyz"] for row in rows], float)
    np.testing.assert_allclose(voxels * corrected().voxel_size_um[::-1], cells.xyz_um, atol=2e-3)


def test_the_table_of_voxels_agrees_with_the_image_and_the_maps(folder):
    image = tifffile.imread(folder / "labels.tif")
    assert image.dtype == np.uint16
    np.testing.assert_array_equal(image, corrected().label_image())
    rows = rows_of(folder / "labels.csv")
    assert list(rows[0]) == ["label", "name", "x_px", "y_px", "z_px", "probability"]
    assert len(rows) == np.count_nonzero(image) > 100
    names = {row["label"]: row["name"] for row in rows_of(folder / "centers.csv")}
    maps = {int(p.name[:3]): tifffile.imread(p) for p in (folder / "probability_maps").iterdir()}
    for row in rows:
        label, *at = (int(row[key]) for key in ("label", "z_px", "y_px", "x_px"))
        assert (image[*at], row["name"]) == (label, names[row["label"]])
        assert abs(maps[label][*at] - float(row["probability"])) < 6e-4
    for label, volume in maps.items():
        np.testing.assert_array_equal(volume, corrected().probability(label))


@given(
    shape=st.tuples(st.integers(2, 4), st.integers(2, 70), st.integers(2, 9)),
    size=st.tuples(*[st.floats(0.05, 3)] * 3),
    filled=st.sampled_from([0, 0.01, 1]),
)
def test_volumes_keep_their_values_and_scale(folder, shape, size, filled):
    rng = np.random.default_rng(0)
    volume = (rng.integers(1, 2**16, shape) * (rng.random(shape) < filled)).astype(np.uint16)
    write_volume(folder / "any.tif", shape, np.argwhere(volume), volume[volume > 0], size)
    with tifffile.TiffFile(folder / "any.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), volume)
        header, (per_x, per_y) = tiff.imagej_metadata, tiff.pages[0].get_resolution()
    assert (header["slices"], header["unit"]) == (shape[0], "um")
    assert (header["spacing"], 1 / per_y, 1 / per_x) == pytest.approx(size)


@given(index=st.integers(0, 4000), offset=st.floats(-0.49999, 0.49999), size=st.floats(0.05, 3))
@example(index=13, offset=0.4999, size=0.3)
def test_coordinates_stay_in_their_voxel(index, offset, size):
    assert voxel_coordinate(index * size / size) == index
    assert round(voxel_coordinate((index + offset) * size / size)) == index


def test_the_checklist_tells_deleted_from_never_found(folder, tmp_path):
    assert {row["name"]: row["status"] for row in rows_of(folder / "checklist.csv")} == {
        "ALNL": "auto",
        "DVB": "deleted",
        "PDA": "confirmed",
        "PHAL": "not found",
        "PLML": "auto",
        "'=A1": "confirmed",
    }
    write_checklist(
        apply_edit(corrected(), Rename(corrected().nuclei[0].label, "DVB")), tmp_path / "c"
    )
    rows = [(row["name"], row["status"]) for row in rows_of(tmp_path / "c")]
    assert [row for row in rows if row[0] in ("DVB", "")] == [("DVB", "confirmed"), ("", "deleted")]


def test_run_record(folder):
    run = json.loads((folder / "run.json").read_text(), parse_constant=pytest.fail)
    assert (run["format_version"], run["edited"], run["nuclei"]) == (1, True, 4)
    assert (run["handedness"], run["handedness_probability"]) == ("right", 1)
    assert run["input"]["channels"] == {"red": 1, "green": 2, "blue": 3, "white": 4}
    assert run["atlas"]["title"] == corrected().atlas.title
    assert run["settings"]["method"] == "sinkhorn"
    assert run["warnings"] == list(corrected().warnings)
    assert run["package_version"] and run["convergence"]["loss"]


def test_the_neuropal_id_table_has_its_layout_and_reads_back(folder):
    lines = (folder / "neuropal_id.csv").read_text().split("\n")
    assert (lines[2], lines[6]) == ("", "")
    assert lines[7].startswith(
        "User ID,User Confidence,Emphasized?,Auto ID,Auto Confidence,,Real X"
    )
    assert [line.count(",") for line in lines[7:-1]] == [lines[7].count(",")] * 5
    assert [lines[row].count(",") for row in (0, 1, 3, 4, 5)] == [12, 12, 7, 7, 7]
    nuclei = sorted(corrected().nuclei, key=lambda nucleus: nucleus.xyz_um)
    first = dict(zip(lines[7].split(","), lines[8].split(","), strict=True))
    slice_from_1 = nuclei[0].xyz_um[2] / corrected().voxel_size_um[0] + 1
    assert float(first["Internal Z (slice)"]) == pytest.approx(slice_from_1, abs=1e-3)
    mean, sd = (float(lines[row].split(",")[2]) for row in (4, 5))
    assert float(first["Z-Scored Red"]) * sd + mean == pytest.approx(nuclei[0].colour[0], rel=1e-4)
    cells = read_cells(folder / "neuropal_id.csv")
    assert cells.names == tuple(nucleus.name * nucleus.pinned for nucleus in nuclei)
    np.testing.assert_allclose(cells.xyz_um, [n.xyz_um for n in nuclei], atol=2e-3)


def test_a_neurons_map_takes_in_its_rivals(tmp_path):
    result = automatic()
    first, second = (result.atlas.names.index(n.name) for n in result.nuclei[:2])
    chances = result.naming.probabilities.copy()
    chances[:2, [first, second]] = [[0.6, 0.4], [0.4, 0.6]]
    nuclei = (*(replace(n, confidence=0.6) for n in result.nuclei[:2]), *result.nuclei[2:])
    result = replace(result, nuclei=nuclei, naming=replace(result.naming, probabilities=chances))
    save_result(result, tmp_path, probability_maps=True)
    maps = {p.stem: tifffile.imread(p) for p in (tmp_path / "neuron_probability_maps").iterdir()}
    assert maps.keys() == set(result.atlas.names)
    own, rival = (result.probability(nucleus.label) for nucleus in nuclei[:2])
    np.testing.assert_allclose(maps[nuclei[0].name], 0.6 * own + 0.4 * rival, atol=2e-3)


def test_no_table_rounds_a_guess_up_to_certainty(tmp_path):
    near = 1 - 1e-9
    nuclei = tuple(
        n if n.pinned else replace(n, confidence=near, alternatives=(("PVR", near),))
        for n in corrected().nuclei
    )
    save_result(replace(corrected(), nuclei=nuclei), tmp_path, neuropal_id=True)
    for table in ("centers.csv", "checklist.csv"):
        rows = rows_of(tmp_path / table)
        assert {row["name"] for row in rows if row["confidence"] == "1"} == {"PDA", "'=A1"}
        assert "1" not in {row.get("confidence_2") for row in rows}
    rows = [
        line.split(",") for line in (tmp_path / "neuropal_id.csv").read_text().split("\n")[8:-1]
    ]
    assert {row[3] for row in rows if float(row[4]) == 1} == {"PDA", "'=A1"}
