import sys

import h5py
import numpy as np
import pytest
import tifffile

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import is_stack_path
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.store.settings_file import SavedSettings, write_settings
from napari_sinkhorn_seg.study.inputs import collect
from napari_sinkhorn_seg.study.options import Options

TABLE = """\
stack,name,handedness,voxel_z_um,voxel_xy_um,red,scene,sensitivity,repair
a.tif,first,Left,1.5,0.27,3,2,1.25,FALSE
day 2/b.tif,,,,,,,,
"""


def entries_of(folder, text, encoding="utf-8"):
    (folder / "stacks.csv").write_text(text, encoding)
    flags = Options(settings=Settings(method="vanilla"), channels={"red": "1", "blue": "2"})
    return collect([str(folder / "stacks.csv")], flags)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        ("My worms\n\n" + TABLE.replace("voxel_z_um", "Voxel size Z (µm)"), "utf-8-sig"),
        (TABLE.replace(",", ";").replace("1.", "1,").replace("0.", "0,"), "utf-16"),
        (TABLE.replace(",3,2,", ",3.0,2.0,").replace("day 2/", "day 2\\"), "utf-8"),
    ],
)
def test_a_filled_cell_overrules_the_flags(tmp_path, text, encoding):
    (tmp_path / "day 2").mkdir()
    (tmp_path / "day 2" / "b.tif").touch()
    first, second = entries_of(tmp_path, text, encoding)
    assert (first.path, first.name) == (tmp_path / "a.tif", "first")
    assert first.options == Options(
        settings=Settings(method="vanilla", handedness="left", sensitivity=1.25, repair=False),
        channels={"red": "3", "blue": "2"},
        voxel_size_um=(1.5, 0.27, 0.27),
        scene=1,
    )
    assert (second.path, second.name) == (tmp_path / "day 2" / "b.tif", "")
    assert second.options.settings == Settings(method="vanilla")


def test_a_row_chooses_its_region_animal_group_and_start(tmp_path):
    text = "stack,Region,animal,group,atlas_guides,nucleus_radius_um,labels_file\n"
    first, second = entries_of(tmp_path, text + "a.tif,Tail,2.0,unc-42,no,0.9,m.tif\nb.tif,,,,,,")
    assert first.options.settings == Settings(
        method="vanilla", region="tail", animal=2, atlas_guides=False, nucleus_radius_um=0.9
    )
    assert (first.group, first.options.labels_file) == ("unc-42", str(tmp_path / "m.tif"))
    assert (second.group, second.options.settings) == ("", Settings(method="vanilla"))


def test_a_row_can_name_the_widgets_settings(tmp_path):
    saved = SavedSettings(settings=Settings(sensitivity=2.0), voxel_size_um=(1.0, 0.5, 0.5))
    write_settings(saved, tmp_path / "dim.json")
    (entry,) = entries_of(tmp_path, "stack,settings,handedness\na.tif,dim.json,left\n")
    assert (entry.options.settings.sensitivity, entry.options.settings.handedness) == (2, "left")
    assert entry.options.voxel_size_um == (1.0, 0.5, 0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stack,handedness\na.tif,left\nb.tif,up", "row 3: Handedness cannot be 'up'"),
        ("stack,voxel_z_um\na.tif,1", "row 2: The voxel size is incomplete"),
        ("stack,animal\na.tif,1.5", "row 2: The animal cannot be 1.5"),
        ("stack,region\na.tif,gut", "row 2: Region cannot be 'gut'"),
        ("stack,labels_file,centers_file\na.tif,b,c", "row 2: It has both"),
        ("stack,scene\na.tif,0", "row 2: The scene cannot be 0"),
        ("stack,name\na.tif,../a", "row 2: .* cannot be the name of a result folder"),
        ("stack,name\na.tif,Neurons.csv", "cannot be the name of a result folder"),
        ("stack,name\na.tif,Aux.1", "Windows allows no folder"),
        ("stack,name\n,a", "row 2: The stack is missing"),
        ("stack,name\na.tif,w\nb.tif,W", "Two stacks are given the name W"),
        ("stack,red\na.tif,1\na.tif,3", "listed twice"),
        ("name,red\na,1", "no column stack"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        entries_of(tmp_path, text)


def test_a_misspelt_column_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="handednes"):
        entries_of(tmp_path, "stack,handednes\na.tif,left")


def test_a_folder_gives_each_stack_once(tmp_path):
    for name in ("a.czi", "a.mat", "a_ID.mat", "b.mat", "._b.mat", "notes.txt", "deep/er/c.ND2"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "slices").mkdir()
    for z in range(6):
        tifffile.imwrite(tmp_path / "slices" / f"w_z{z:02}.tif", np.zeros((20, 30), np.uint8))
    with pytest.warns(UserWarning, match="a.mat is left out"):
        entries = collect([tmp_path, tmp_path / "a.czi"], Options())
    found = [entry.path.relative_to(tmp_path).as_posix() for entry in entries]
    assert found == ["a.czi", "b.mat", "deep/er/c.ND2", "slices"]


@pytest.mark.parametrize(
    ("name", "worms"),
    [("metamorph_stages", 2), ("binaryonly", 1), ("batch_with_ims", 3), ("ndtiff", 1)],
)
def test_a_set_of_files_counts_once_however_it_is_given(shared, name, worms):
    folder = shared / "faults" / name
    files = [file for file in sorted(folder.iterdir()) if is_stack_path(file)]
    for given in ([folder], files, [*files[::-1], folder]):
        assert len(collect(given, Options(), lambda _: None)) == worms


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot hold con.tif")
def test_what_is_left_out_is_listed_and_a_device_is_no_folder(lab, worked, capsys):
    lab.image("con.tif")
    (lab.data / "w2.oir").touch()
    for out in (lab.data, lab.data):  # Nor are the study's own figures listed.
        lab.out = out
        assert lab.batch() == 0
        (warning,) = capsys.readouterr().err.splitlines()
        assert "w2.oir is left out" in warning
    assert "w2.oir is left out" in (lab.out / "report.html").read_text("utf-8")
    assert worked == ["worm-con"]


@pytest.mark.slow
def test_the_nwb_subject_is_the_worms_name_in_the_study(lab, worked):
    pytest.importorskip("pynwb")
    lab.image("day1/worm.tif", "day2/worm.tif")
    assert lab.batch("--nwb") == 0
    for name in ("day1_worm", "day2_worm"):
        with h5py.File(lab.out / name / "result.nwb") as file:
            assert file["general/subject/subject_id"][()].decode() == name


def test_a_table_drives_a_study(lab, worked):
    lab.image("a.tif")
    table = lab.folder / "stacks.csv"
    table.write_text("file,worm,handedness\ndata/a.tif,as right,right\ndata/a.tif,as left,left")
    assert lab.batch(inputs=[table]) == lab.batch(inputs=[table]) == 0
    assert worked == ["as right", "as left"]
    hands = {row["worm"]: row["handedness"] for row in lab.rows()}
    assert hands == {"as right": "right", "as left": "left"}

    lab.image("b.tif")
    table.write_text("file,worm\ndata/b.tif,as left")
    assert lab.batch(inputs=[table]) == 2


@pytest.mark.parametrize(
    "flags",
    [("--jobs", "0"), ("--pool-handedness", "--handedness", "left"), ("--region", "head")],
)
def test_a_faulty_command_is_refused_before_any_work(lab, worked, capsys, flags):
    lab.image("a.tif")
    assert lab.batch(*flags) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert not lab.out.exists()
