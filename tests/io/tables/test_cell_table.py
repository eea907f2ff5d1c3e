import numpy as np
import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.tables.cell_table import (
    read_cell_table,
    read_marks,
    read_training_table,
)
from tests.io.stacks.marked import marked_stack
from tests.io.support import read_cells

VOXEL = (1.5, 0.5, 0.25)
# One neuron at voxel x 8, y 4, z 2, by the year of each NeuroPAL_ID layout.
TOP = "Atlas Version,,Background Threshold,,Otsu Threshold,Otsu Score\n1.12,,0.1,,2.0,0.7\n\n"
Z_SCORES = "Z-Score Info,,Red Channel,Green Channel\nMean,,9.0,9.0\nS.D.,,3.0,3.0\n\n"
NAMES, NAMED = "User ID,User Confidence,Auto ID,Auto Confidence,,", "VB02,1.000000,VB2,1.000000,,"
FLAGGED = NAMES.replace(",Auto ID", ",Emphasized?,Auto ID"), NAMED.replace(",VB2", ",0,VB2")
REAL = "Real X (um),Real Y (um),Real Z (um),,", "2.250000,2.500000,4.500000,,"
INTERNAL = "Internal X (px),Internal Y (px),Internal Z (slice),,", "9.0,5.0,3.0,,"
COLOURS = "Z-Scored Red,Z-Scored Green,Z-Scored Blue,Z-Scored White,,", "1.0,2.0,-3.0,4.0,,"
OLD_COLOURS = COLOURS[0].replace("Z-Scored", "Real"), COLOURS[1]
ALIGNED = "Aligned X (um),Aligned Y (um),Aligned Z (um),,Aligned Red,,", "70.0,80.0,90.0,,7.0,,"
GFP = "Estimated GFP,Max GFP,Normalized GFP,", "NaN,NaN,NaN,"
LAYOUTS = {
    "2019": (TOP, (NAMES, NAMED), REAL, OLD_COLOURS, ALIGNED, ("GFP", "NaN")),
    "2020-03": (TOP + Z_SCORES, (NAMES, NAMED), REAL, COLOURS, ALIGNED, ("Z-Scored GFP", "1.0")),
    "2021": (TOP + Z_SCORES, FLAGGED, REAL, COLOURS, ALIGNED, GFP),
    "2023": (TOP + Z_SCORES, FLAGGED, REAL, INTERNAL, COLOURS, ALIGNED, GFP),
    "2023, no auto-ID": (
        TOP + Z_SCORES,
        (FLAGGED[0], "VB2,1.0,0,,,,"),
        REAL,
        INTERNAL,
        COLOURS,
        GFP,
    ),
}
CORRECTED = """name,confidence,status,auto_name,x_um,y_um,z_um,red,green,blue
AVAL,1,confirmed,,1,0,0,1,1,1
AVAR,0.95,auto,AVAR,2,0,0,1,1,1
RID,0.4,auto,RID,3,0,0,1,1,1
ALA,0.4,auto,RIS,4,0,0,1,1,1
RIH,0.4,Confirmed,RIH,5,0,0,1,1,1
AVL,0.4,added,AVL,6,0,0,1,1,1
ALA,0.99,auto,ALA,7,0,0,1,1,1
"""


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "worm.csv").write_text(text, "utf-8")
        return tmp_path / "worm.csv"

    return save


def neuropal_id(layout):
    top, *groups = LAYOUTS[layout]
    return top + "\n".join(map("".join, zip(*groups, strict=True))) + "\n"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_neuropal_id_exports_count_from_one(saved, layout):
    cells = read_cells(saved(neuropal_id(layout)), voxel_size_um=VOXEL)
    assert cells.names == ("VB2",)
    assert cells.xyz_um.tolist() == [[2, 2, 3]]
    assert cells.colours.tolist() == [[1, 2, -3]]


def test_neuropal_id_voxel_size_is_derived_or_asked_for(saved):
    assert read_cells(saved(neuropal_id("2023"))).xyz_um.tolist() == [[2, 2, 3]]
    with pytest.raises(InputError, match=r"made for voxels of 1.5 × 0.5 × 0.25 µm, not 1 × 1 × 1"):
        read_cells(saved(neuropal_id("2023")), voxel_size_um=(1, 1, 1))
    with pytest.warns(UserWarning, match="the voxel size setting"):
        read_cells(saved(neuropal_id("2021")))


@pytest.mark.parametrize(
    "text",
    [
        "Z (um),Y [µm],X,Neuron\n3,2,2,vb02",
        "name,x (nm),y (nm),z (mm)\nVB2,2000,2000,0.003",
        "name,x,y,z\n,nm,nm,µm\nVB2,2000,2000,3",
        "ID,Position X,Position Y,Position Z\nVB2?,2,2,3",
        "name,X (pixels),Y (pixels),Z (slice)\nVB2!,8,4,2",
        "index,axis-0,axis-1,axis-2,name\n0,2.0,4.0,8.0,VB2",
        "index,axis-0,axis-1,axis-2,axis-3,name\n0,1.0,2.0,4.0,8.0,VB2",
        "label,name,x_um,y_um,z_um,red,green,blue\n7,VB2,2,2,3,,,",
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no unit")
def test_the_same_nucleus_in_many_forms(saved, text):
    cells = read_cells(saved(text), voxel_size_um=VOXEL)
    assert (cells.names, cells.colours) == (("VB2",), None)
    np.testing.assert_allclose(cells.xyz_um, [[2, 2, 3]])


def test_a_unit_that_is_assumed_beside_a_voxel_size_is_told(saved):
    with pytest.warns(UserWarning, match="was read as µm"):
        read_cells(saved("x,y,z\n1,2,3"), voxel_size_um=VOXEL)


def test_name_spellings(saved):
    typed = ["awcl-ON", "nan", "unknown", "AMsoL", "ADE", "ADE", "RMEV-alt", "my cell", "'=A1"]
    cells = read_cells(saved("name,x,y,z\n" + "".join(f"{name},1,2,3\n" for name in typed)))
    assert cells.names == ("AWCL", "", "", "AMSOL", "ADE", "ADE", "RMEV-alt", "my cell", "=A1")
    assert read_cells(saved("label,x,y,z\n12,1,2,3")).names == ("",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x,y,z\nVB2,1,2,3\n\nvb02,4,5,6", "row 4: the name VB2 is a duplicate of row 2"),
        ("name,x,y\nVB2,1,2", "no column z_um"),
        ("x,y,z,red,green\n1,2,3,4,5", "no column blue"),
        ("x,y,z,r,g,b\n1,2,3,4,5,6\n1,2,3,4,,6", "row 3: g is missing"),
        ("x,y,z\n1,2,1e300", "row 2: a number is far too large"),
        ("index,axis-0,axis-1,axis-2\n0,1,2,3", "the voxel size setting"),
        ("index,axis-0,axis-1\n0,1,2", "2-D points"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_cells(saved(text))


def test_a_persons_names_are_told_from_automatic_ones(saved):
    read = read_cell_table(saved(CORRECTED))
    assert read.confidence().tolist() == [1, 0.95, 0.4, 1, 1, 0.4, 0.99]
    with pytest.warns(UserWarning, match="worked out afresh"):
        assert read_marks(saved(CORRECTED), marked_stack()).names == (
            "AVAL",
            "",
            "",
            "ALA",
            "RIH",
            "",
            "",
        )


def test_training_keeps_a_persons_names_and_sure_ones(saved):
    cells, account = read_training_table(saved(CORRECTED))
    assert cells.names == ("AVAL", "AVAR", "", "ALA", "RIH", "", "")
    assert account == (
        "3 names given or confirmed by a person, 1 automatic with confidence above 0.5; "
        "3 doubtful ones left out"
    )


def test_training_leaves_out_duplicates_and_doubts(saved):
    typed = ["AVAL", "AVAR", "RID", "RIS", "ALA", "ALA", "RIH?", "ADE"]
    path = saved("name,x,y,z,r,g,b\n" + "".join(f"{name},1,2,3,4,5,6\n" for name in typed))
    with pytest.warns(UserWarning, match="row 7: the name ALA is a duplicate of row 6"):
        assert read_training_table(path)[0].names == (*typed[:4], "", "", "", "")


def test_training_takes_sizes_and_white_and_leaves_out_other_animals(saved):
    rows = [f"{name},head" for name in ("AVAL", "AVAR", "RID", "")] + [",", "PDA,tail"]
    text = "".join(f"{row},{n},2,3,4,5,6,{10 + n},{20 + n}\n" for n, row in enumerate(rows))
    cells = read_training_table(saved("name,region,x,y,z,r,g,b,white,volume_um3\n" + text))[0]
    assert cells.names == ("AVAL", "AVAR", "RID", "", "PDA")
    assert (cells.white - cells.xyz_um[:, 0]).tolist() == [10] * 5
    assert cells.volumes_um3.tolist() == [20, 21, 22, 23, 25]
    assert read_cells(saved("x,y,z,white\n1,2,3,4\n1,2,3,")).white is None
