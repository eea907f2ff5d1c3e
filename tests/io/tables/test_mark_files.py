"""The work that labs already have, as the start of a run."""

import h5py
import numpy as np
import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.stacks import read_info, read_stack
from napari_sinkhorn_seg.io.stacks.reading import marks_beside
from napari_sinkhorn_seg.io.tables.cell_table import (
    read_cell_table,
    read_marks,
    read_training_table,
)
from tests.io.stacks import forms
from tests.io.stacks.marked import NAMES, SIZE, XYZ, marked_stack, save_id_mat

pytestmark = pytest.mark.filterwarnings("ignore:.*has no unit")
STACK = marked_stack()
XYZ_UM = XYZ * SIZE[::-1]
X, Y, Z = XYZ.T
COUNT = len(XYZ)


def save_table(path, delimiter=",", **columns):
    cells = (np.broadcast_to(column, COUNT) for column in columns.values())
    rows = [[heading.replace("_", " ") for heading in columns], *zip(*cells, strict=True)]
    path.write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows), "utf-8")
    return path


def assert_marks(cells, names=NAMES, unsure=()):
    np.testing.assert_allclose(cells.xyz_um, XYZ_UM, atol=1e-6)
    assert cells.names == tuple(names)
    assert np.flatnonzero(cells.unsure).tolist() == list(unsure)


@pytest.mark.parametrize("version", ["v7", "v7.3", "struct"])
def test_an_id_mat(version, tmp_path):
    confidence = [1, 0.5, *[1] * (COUNT - 3), -1]
    path = save_id_mat(tmp_path / "w_ID.mat", version, [*NAMES[:-1], ""], confidence)
    assert_marks(read_marks(path, STACK), [*NAMES[:-1], ""], unsure=[1])
    with pytest.raises(InputError, match=r"holds no image.*the centers setting"):
        read_info(path)


@pytest.mark.parametrize("version", ["v7", "struct"])
def test_an_id_mat_beside_its_image(version, tmp_path):
    image = forms.save_mat(tmp_path / "w.mat", forms.neuropal_id(STACK.data, SIZE), "7")
    assert marks_beside(image) is None
    with pytest.raises(InputError, match=r"w\.mat marks no neurons"):
        read_marks(image, STACK)

    path = save_id_mat(tmp_path / "w_ID.mat", version)
    assert marks_beside(image) == marks_beside(tmp_path / "w.ome.tif") == path
    assert "w_ID.mat has marked neurons" in read_info(image).notices[0]
    assert not read_stack(image).notices
    assert_marks(read_marks(image, STACK))
    # The older form has no voxel size of its own.
    cells = read_training_table(path)[0]
    assert_marks(cells)
    np.testing.assert_array_equal(np.column_stack([cells.colours, cells.white])[1], [4, 5, 6, 7])


def test_an_id_mat_of_one_neuron_of_none_or_cut_short(tmp_path):
    path = save_id_mat(tmp_path / "w_ID.mat", "v7", NAMES[:1])
    assert read_marks(path, STACK).names == NAMES[:1]
    path.write_bytes(path.read_bytes()[:400])
    with pytest.raises(InputError, match="truncated or damaged"):
        read_marks(path, STACK)
    with pytest.raises(InputError, match="marks no neurons"):
        read_marks(save_id_mat(path, "v7", []), STACK)


@pytest.mark.parametrize(
    "columns",
    [
        {"name": ["AVAL?", "\uff32id?!", *NAMES[2:]]},
        {"User_ID": NAMES, "User_Confidence": [0.5, 0, *[1] * (COUNT - 2)]},
        {"neuron": NAMES, "confidence": ["90%", "low", "high", "3", *[""] * (COUNT - 4)]},
    ],
)
def test_unsure_names(columns, tmp_path):
    path = save_table(tmp_path / "w.csv", **columns, x_px=X, y_px=Y, z_px=Z)
    assert_marks(read_marks(path, STACK), unsure=[0, 1])


@pytest.mark.parametrize(
    ("first", "emphasized", "hint"),
    [("RID", [1, 0], 0), ("RID", [0, 1], 1), ("RID", [1, 1], 1), ("RID!", [0, 0], 0)],
)
def test_an_emphasized_duplicate_is_a_hint(first, emphasized, hint, tmp_path):
    columns = {"name": [first, *NAMES[1:]], "Emphasized?": np.pad(emphasized, (0, COUNT - 2))}
    path = save_table(tmp_path / "w.csv", **columns, x_px=X, y_px=Y, z_px=Z)
    with pytest.warns(UserWarning, match=f"RID more than once.*row {hint + 2}"):
        assert_marks(read_marks(path, STACK), ["RID", *NAMES[1:]], unsure=[hint])


def test_a_plain_duplicate_is_refused_unless_one_is_unsure(tmp_path):
    path = save_table(tmp_path / "w.csv", name=["RID", *NAMES[1:]], x_px=X, y_px=Y, z_px=Z)
    with pytest.raises(InputError, match="row 3: the name RID is a duplicate of row 2"):
        read_marks(path, STACK)
    path.write_text(path.read_text().replace("RID", "RID?", 1))
    assert_marks(read_marks(path, STACK), ["RID", *NAMES[1:]], unsure=[0])


IN_UM = {"X": XYZ_UM[:, 0], "Y": XYZ_UM[:, 1]}
ROW_NUMBERS = {"_": range(1, COUNT + 1), "Area": 0, "Mean": 99}
WITHOUT_COLOURS = {
    "Fiji's points": ROW_NUMBERS | IN_UM | {"Ch": 2, "Slice": Z + 1},
    "not calibrated": ROW_NUMBERS | {"X": X, "Y": Y, "Slice": Z + 1},
    "centres of mass": ROW_NUMBERS | {"XM": X, "YM": Y, "Slice": Z + 1},
    "with labels": {"Label": "w.tif:c:1/4 z:3/12 - w.czi", **IN_UM, "Slice": Z + 1},
    "Cell Counter's Measure": {"Type": 1, "Slice": 4 * Z + 2, "X": X, "Y": Y}
    | {"C-pos": 2, "Z-pos": Z + 1, "X(µm)": IN_UM["X"], "Y(µm)": IN_UM["Y"], "Z(µm)": 0},
    "3D Objects Counter": {"Volume (micron^3)": 9, "X": X, "Y": Y, "Z": Z + 1},
    "bare µm": IN_UM | {"Z": XYZ_UM[:, 2]},
    "regionprops": {"label": range(COUNT), "centroid-0": Z, "centroid-1": Y, "centroid-2": X},
}


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize("kind", WITHOUT_COLOURS)
def test_tables_without_colours(kind, delimiter, tmp_path):
    path = save_table(tmp_path / "Results.csv", delimiter, **WITHOUT_COLOURS[kind])
    assert_marks(read_marks(path, STACK), [""] * COUNT)


def test_fiji_measures_named_points_in_each_channel_and_summarizes(tmp_path):
    labels = [f"w.tif:{name}:c:1/4" for name in NAMES]
    path = save_table(tmp_path / "r.csv", _=1, Label=labels, X=X, Y=Y, Slice=Z + 1)
    header, _, rows = path.read_text().partition("\n")
    summary = "".join(f"9,{word},3.5,3.5,3.5\n" for word in ("Mean", "SD", "Min", "Max"))
    path.write_text(f"{header}\n{rows}{rows}{summary}")
    with pytest.warns(UserWarning) as told:
        assert_marks(read_marks(path, STACK))
    assert "was read as pixels and slices from 1" in str(told[0].message)
    assert f"{COUNT} marks of r.csv repeat others" in str(told[1].message)


@pytest.mark.parametrize("pages", [Z + 1, 4 * Z + 1, 4 * Z + 4])
def test_cell_counter(pages, tmp_path):
    markers = [
        f"<Marker><MarkerX>{x}</MarkerX><MarkerY>{y}</MarkerY><MarkerZ>{z}</MarkerZ></Marker>"
        for x, y, z in zip(X, Y, pages, strict=True)
    ]
    types = {"AVAL": markers[:1], "Type 2": markers[1:2], "neurons": markers[2:], "Type 4": []}
    (tmp_path / "w.xml").write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n<CellCounter_Marker_File><Marker_Data>'
        + "".join(
            f"<Marker_Type><Name>{n}</Name>{''.join(m)}</Marker_Type>" for n, m in types.items()
        )
        + "</Marker_Data></CellCounter_Marker_File>"
    )
    assert_marks(read_marks(tmp_path / "w.xml", STACK), ["AVAL", *[""] * (COUNT - 1)])


def save_nwb(path, names=NAMES, array=STACK.data.T):
    marks = list(zip(XYZ.tolist(), names, strict=False))
    return forms.save_nwb(path, array, SIZE, forms.dandi_names(range(4)), [0, 1, 2, 3], marks)


def test_marks_as_on_dandi(tmp_path):
    path = save_nwb(tmp_path / "w.nwb", ["aval?", "nan", "ALA", "ALA", *NAMES[4:]])
    with pytest.warns(UserWarning, match="ALA more than once"):
        cells = read_marks(path, read_stack(path))
    assert_marks(cells, ["AVAL", "", "ALA", "ALA", *NAMES[4:]], unsure=[0, 2, 3])
    assert marks_beside(path) == path
    assert "marked neurons" in read_info(path).notices[0]


def test_a_mark_with_no_voxel_is_reported(tmp_path):
    with h5py.File(save_nwb(tmp_path / "w.nwb"), "r+") as file:
        file["processing/NeuroPAL/NeuroPALSegmentation/NeuroPALNeurons/voxel_mask_index"][0] = 0
    with pytest.warns(UserWarning, match="1 marks of w.nwb have no position"):
        assert read_marks(tmp_path / "w.nwb", STACK).names == NAMES[1:]


@pytest.mark.parametrize("order", ["CZYX", "CZXY", "CXYZ", "CYXZ", "XYZC"])
def test_the_marks_tell_x_from_y(order, tmp_path):
    """The field is square, so only the pixels under the marks can tell."""
    array = STACK.data.transpose(["CZYX".index(letter) for letter in order])
    stack = read_stack(save_nwb(tmp_path / "w.nwb", array=array))
    np.testing.assert_array_equal(stack.data, STACK.data)
    assert (stack.channels, stack.notices) == (Channels(0, 1, 2, 3), ())


def test_marks_that_fit_only_with_rows_first(tmp_path):
    narrow = STACK.data[:, :, :20]
    marks = [((x, 3, 3), "nan") for x in range(20, 40)]
    array, names = narrow.transpose(2, 3, 1, 0), forms.dandi_names(range(4))
    path = forms.save_nwb(tmp_path / "w.nwb", array, SIZE, names, [0, 1, 2, 3], marks)
    np.testing.assert_array_equal(read_stack(path).data, narrow)


ROW_COLUMN_SLICE = XYZ[:, [1, 0, 2]] + 1.0
DOUBT = [0.5, *[1] * (COUNT - 1)]
OTHER_NWB_TABLES = {
    "NeuroPAL/ColormapNeurons/": {"voxel_mask": ROW_COLUMN_SLICE, "neuron_ids": NAMES},
    "ColormapNeurons/": {"voxel_mask": ROW_COLUMN_SLICE.T, "neuron_ids": NAMES},
    "NeuronAnnotations/": {
        "NeuronProperties/positions": ROW_COLUMN_SLICE.T,
        "NeuronProperties/color_readouts": np.ones((4, COUNT)),
        "NeuronProperties/id": range(COUNT),
        "NeuronAnnotations/user_annotation": NAMES,
        "NeuronAnnotations/deterministic_id": NAMES[::-1],
        "NeuronAnnotations/annotation_confidence": [DOUBT],
    },
    "ophys/NeuroPALSegmentations/NeuroPALPlaneSegmentation/": {
        "voxel_mask": np.zeros(9 * COUNT, "u4,u4,u4,f4"),
        "centroids": XYZ[:, None],
        "labels": NAMES,
        "labels_confidences": DOUBT,
    },
}


@pytest.mark.parametrize("group", OTHER_NWB_TABLES)
def test_marks_of_neuropal_id_and_of_the_leifer_lab(group, tmp_path):
    with h5py.File(tmp_path / "w.nwb", "w") as file:
        for name, values in OTHER_NWB_TABLES[group].items():
            file[f"processing/{group}{name}"] = values
    assert_marks(read_marks(tmp_path / "w.nwb", STACK), unsure=[0] * ("Colormap" not in group))
    with pytest.raises(InputError, match="give this to the centers setting"):
        read_info(tmp_path / "w.nwb")


def test_files_without_marks(tmp_path):
    (tmp_path / "w.xml").write_text("<OME/>")
    cases = {
        save_nwb(tmp_path / "w.nwb", []): "marks no neurons",
        forms.save_imagej(
            tmp_path / "w.tif", STACK.data, SIZE
        ): "marks no neurons.*the labels setting",
        tmp_path / "w.xml": "not a marker file",
        tmp_path / "absent_ID.mat": "no file",
    }
    for path, words in cases.items():
        assert marks_beside(path) is None
        with pytest.raises(InputError, match=words):
            read_marks(path, STACK)


def test_a_few_marks_lean_one_way_and_that_is_announced(tmp_path):
    stack = read_stack(save_nwb(tmp_path / "w.nwb", NAMES[:2], STACK.data))
    np.testing.assert_array_equal(stack.data, STACK.data)
    assert "CZXY as the axes" in stack.notices[0]


def test_a_guess_at_the_encoding_of_cell_counters_names_is_told(tmp_path):
    marker = "<Marker><MarkerX>1</MarkerX><MarkerY>2</MarkerY><MarkerZ>3</MarkerZ></Marker>"
    kind = f"<Marker_Type><Name>Névé</Name>{marker}</Marker_Type>"
    path = tmp_path / "marks.xml"
    path.write_text(f"<File>\n<Marker_Data>{kind}</Marker_Data></File>", "cp1252")
    with pytest.warns(UserWarning, match='Western European. If "Névé"'):
        assert read_cell_table(path, voxel_size_um=(1, 1, 1)).cells.names == ("Névé",)
