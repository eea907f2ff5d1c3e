"""Tables as other programs write them."""

from dataclasses import replace

import numpy as np
import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Origin
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table, read_marks
from tests.io.stacks.marked import NAMES, SIZE, XYZ, save_id_mat
from tests.io.tables.test_mark_files import COUNT, STACK, XYZ_UM, X, Y, Z, assert_marks, save_table

pytestmark = pytest.mark.filterwarnings("ignore:.*has no unit")
IN_UM = dict(zip(("x_um", "y_um", "z_um"), XYZ_UM.T, strict=True))
UNNAMED = [""] * COUNT


@pytest.mark.parametrize(
    "columns",
    [
        {"Nb of obj. voxels": 9, "X": X, "Y": Y, "Z": Z + 1},
        {"Volume (pixel^3)": 9, "XM": X, "YM": Y, "ZM": Z + 1},
    ],
)
def test_the_objects_counter_counts_slices_from_1_even_without_the_stack(columns, tmp_path):
    path = save_table(tmp_path / "r.csv", **columns)
    assert_marks(read_cell_table(path, voxel_size_um=SIZE).cells, UNNAMED)
    with pytest.raises(InputError, match="in voxels"):
        read_cell_table(path)


@pytest.mark.parametrize(
    ("first", "words"),
    [((0, 0, 0), "voxels from 0"), ((0, 0, 1), "slices from 1"), (1, "voxels from 1")],
)
def test_the_stack_tells_how_bare_voxels_are_numbered(first, words, tmp_path):
    path = save_table(tmp_path / "r.csv", **dict(zip("XYZ", (XYZ + first).T, strict=True)))
    with pytest.warns(UserWarning, match=words):
        assert_marks(read_marks(path, STACK), UNNAMED)


@pytest.mark.filterwarnings("ignore:.*running numbers")
@pytest.mark.parametrize("heading", ["LABEL", "Name"])
@pytest.mark.parametrize("form", ["ID{}", "Spot_{}", "cell {}", "worm3-n{:03}", "{}", "0004-{:04}"])
def test_serial_labels_are_no_names_but_typed_ones_are(heading, form, tmp_path):
    typed = ["AVAL", "M1", "glia1", "my cell"]
    labels = [*typed, *(form.format(900 + n) for n in range(COUNT - 4))]
    path = save_table(tmp_path / "r.csv", **{heading: labels}, **IN_UM)
    assert_marks(read_marks(path, STACK), [*typed, *UNNAMED[4:]])


def test_a_series_that_runs_through_neurons_names_is_no_names(tmp_path):
    path = save_table(tmp_path / "r.csv", label=[f"M{n + 1}" for n in range(COUNT)], **IN_UM)
    assert_marks(read_marks(path, STACK), UNNAMED)


def test_of_trackmates_frames_only_the_stacks_own_is_read(tmp_path):
    rows = [f"ID7,1,{x + t},{y},{z},{1 - t}\n" for t in (0, 1) for x, y, z in XYZ_UM - (1, 0, 0)]
    header = "LABEL,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,FRAME\n,,(micron),(micron),(micron),\n"
    (path := tmp_path / "spots.csv").write_text(header + "".join(rows), "utf-8")
    with pytest.warns(UserWarning, match="only number 1 was read"):
        assert_marks(read_marks(path, STACK), UNNAMED)
    with pytest.raises(InputError, match="not number 3"):
        read_marks(path, replace(STACK, origin=Origin(time=2)))


@pytest.mark.parametrize("kind", ["_ID.mat", "csv"])
def test_marks_on_a_downsampled_image_follow_its_true_voxel_size(kind, tmp_path):
    path = tmp_path / f"w.{kind}"
    if kind == "csv":
        real = {f"Real {a} (um)": v for a, v in zip("XYZ", ((XYZ + 1) * SIZE[::-1]).T, strict=True)}
        internal = {"Internal X (px)": X + 1, "Internal Y (px)": Y + 1, "Internal Z (slice)": Z + 1}
        save_table(path, User_ID=NAMES, **real, **internal)
    else:
        save_id_mat(path, "v7")
    with pytest.warns(UserWarning, match="keeps the old size"):
        cells = read_marks(path, replace(STACK, voxel_size_um=(1.5, 1.0, 1.0)))
    np.testing.assert_allclose(cells.xyz_um, XYZ_UM * (2, 2, 1), atol=1e-6)
    with pytest.raises(InputError, match="was made for voxels of"):
        read_marks(path, replace(STACK, voxel_size_um=(1.5, 0.25, 0.25)))


# Class, confidence and alternatives; then the name that is read, and whether it is only a hint.
SHEET = [
    ("AVAL", 5, "AVAL(0.99), AVEL(0.01)", "AVAL", True),
    ("VB02", 5, "", "VB2", False),
    ("RID", 5, "ALA(0.60), RIS(0.30)", "RID", False),
    ("RIS", 2, "", "RIS", True),
    ("RMEV-alt", 2, "RMEV(0.80)", "RMEV", True),
    ("AVA?", 4, "AVAL(0.50), AVAR(0.45)", "", False),
    ("AIY?", 4, "", "AIY", True),
    ("UNKNOWN", 0, "UNKNOWN(0.90)", "", False),
    ("granule", 3, "granule(0.90)", "", False),
    ("M4", 5, "", "M4", True),
    ("M4", 4, "", "M4", True),
    ("I3", 0, "I3(0.05)", "", False),
]


def save_sheet(path):
    rows = (
        f'{name},"{x},{y},{z}",{number},{score},"{listed}",{"merged" * (number == 9)}\n'
        for number, ((name, score, listed, *_), (x, y, z)) in enumerate(
            zip(SHEET, XYZ + 1, strict=True)
        )
    )
    header = "Neuron Class,Coordinates,ROI ID,Confidence,Alternatives,Notes\n"
    path.write_text(header + "".join(rows) + "RIH,,,,,not found\n", "utf-8")
    return path


def test_a_sheet_of_autocelllabeler(tmp_path):
    with pytest.warns(UserWarning) as told:
        cells = read_marks(save_sheet(tmp_path / "labels.csv"), STACK)
    hints = [row for row, (*_, hint) in enumerate(SHEET) if hint]
    assert_marks(cells, [name for *_, name, _ in SHEET], unsure=hints)
    assert cells.remarks[9].note == "merged"
    assert "no coordinates" in str(told[0].message) and "2 names" in str(told[1].message)


@pytest.mark.filterwarnings("ignore")
def test_coordinates_that_a_spreadsheet_has_turned_into_one_number(tmp_path):
    path = save_sheet(tmp_path / "labels.csv")
    path.write_text(path.read_text("utf-8") + "RIH,101234120,99,5,,\n", "utf-8")
    with pytest.raises(InputError, match='row 15: "101234120" is not a position'):
        read_marks(path, STACK)
