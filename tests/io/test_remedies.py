"""Each remedy that a reader's message names is followed, through the command line."""

import re
import shutil

import h5py
import numpy as np
import pytest
import tifffile

from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.io.atlases import save_atlas
from tests.io.stacks import forms, marked
from tests.io.support import read_cells, sample

CZYX, SIZE = sample().stack.data, sample().stack.voxel_size_um
XYZ_UM = sample().truth.xyz_um
XYZ = np.round(XYZ_UM / SIZE[::-1]).astype(int)
SIZE_FLAG = ["--voxel-size", *map(str, SIZE)]
ROLE_FLAGS = ["--red", "1", "--green", "2", "--blue", "3", "--white", "4"]


class User:
    def __init__(self, capsys):
        self.capsys = capsys

    def runs(self, *words, status=0):
        """Returns all that was printed."""
        returned = main(list(map(str, words)))
        printed = "".join(self.capsys.readouterr())
        assert returned == status, printed
        return printed

    def is_refused(self, *words):
        return self.runs("segment", *words, "--atlas", "atlas.json", "--out", "out", status=2)

    def finds_the_nuclei(self, *words):
        printed = self.runs("segment", *words, "--atlas", "atlas.json", "--out", "out")
        found = read_cells("out/centers.csv").xyz_um
        assert np.linalg.norm(found[:, None] - XYZ_UM, axis=2).min(axis=0).max() < 1.5
        shutil.rmtree("out")
        return printed


@pytest.fixture
def user(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save_atlas(sample().atlas, "atlas.json")
    return User(capsys)


def flags(message, pattern):
    """The flags that the message spells out."""
    return re.search(pattern, message)[0].split()


def save_centres(path, headings, rows):
    path.write_text("\n".join([headings, *(",".join(map(str, row)) for row in rows)]))
    return path


def test_a_bare_array_needs_its_size_and_then_its_roles(user):
    tifffile.imwrite("w.tif", CZYX, photometric="minisblack")
    assert "--voxel-size Z Y X" in user.is_refused("w.tif")
    message = user.is_refused("w.tif", *SIZE_FLAG)
    assert "--red C --green C --blue C --white C" in message and "--white alone" in message
    user.finds_the_nuclei("w.tif", *SIZE_FLAG, *ROLE_FLAGS)
    assert "not named" in user.finds_the_nuclei("w.tif", *SIZE_FLAG, "--white", "4")
    other = flags(user.runs("info", "w.tif"), r"--axes [A-Z]{4}")
    user.runs("info", "w.tif", *other)


def test_two_channels(user):
    forms.save_imagej("w.tif", CZYX[2:], SIZE, names=None)
    assert "with --white" in user.is_refused("w.tif")
    user.finds_the_nuclei("w.tif", "--white", "2")


def test_slices_saved_as_frames(user):
    tifffile.imwrite("w.tif", CZYX.swapaxes(0, 1), imagej=True, metadata={"axes": "TCYX"})
    axes = flags(user.is_refused("w.tif"), r"--axes \w+")
    user.finds_the_nuclei("w.tif", *axes, *SIZE_FLAG, *ROLE_FLAGS)


def test_axes_in_doubt(user):
    tifffile.imwrite("w.tif", CZYX[[0, 1, 2, 3] * 3], photometric="minisblack")
    axes = flags(user.is_refused("w.tif"), r"--axes [A-Z]{4}")
    assert "a different letter for each length" in user.is_refused("w.tif", "--axes", "ZYX")
    user.finds_the_nuclei("w.tif", *axes, *SIZE_FLAG, *ROLE_FLAGS)


def test_slices_saved_as_too_many_channels(user):
    array = np.zeros((70, 10, 20, 20), "u2")
    tifffile.imwrite("w.tif", array, ome=True, metadata={"axes": "CZYX"})
    assert "give the order with --axes" in user.is_refused("w.tif")
    assert "10 × 70" in user.runs("info", "w.tif", "--axes", "ZCYX")


@pytest.mark.parametrize("planes", [CZYX.swapaxes(0, 1), CZYX], ids=["alternating", "in turn"])
def test_a_pile_of_pages(planes, user):
    forms.save_pages("w.tif", planes)
    message = user.is_refused("w.tif", "--axes", "ZYX", *SIZE_FLAG, *ROLE_FLAGS)
    axes = flags(message, r"--axes C4\w+" if planes is CZYX else r"--axes ZC4\w+")
    user.finds_the_nuclei("w.tif", *axes, *SIZE_FLAG, *ROLE_FLAGS)


def test_scenes_and_times(user):
    with tifffile.TiffWriter("w.ome.tif", ome=True) as tiff:
        for array in (CZYX[None] * 0, np.stack([CZYX * 0, CZYX])):
            tiff.write(array, photometric="minisblack", metadata=forms.ome_metadata("TCZYX", SIZE))
    assert "Choose another with --scene" in user.runs("info", "w.ome.tif")
    assert "from 1 to 2 with --scene" in user.is_refused("w.ome.tif", "--scene", 3)
    assert "from 1 to 2 with --time" in user.is_refused("w.ome.tif", "--scene", 2, "--time", 3)
    user.finds_the_nuclei("w.ome.tif", "--scene", 2, "--time", 2)


def test_folders(user, tmp_path):
    (folder := tmp_path / "worms").mkdir()
    forms.save_imagej(folder / "a.tif", CZYX, SIZE)
    assert "Give that file, a.tif" in user.is_refused(folder)
    user.finds_the_nuclei(folder / "a.tif")
    forms.save_imagej(folder / "b.tif", CZYX, SIZE)
    assert "sinkhorn-seg batch" in user.is_refused(folder)
    user.runs("batch", folder, "--atlas", "atlas.json", "--out", "study", "--jobs", 1)


def test_files_of_one_stack_that_lie_apart(user, tmp_path):
    for name in ("channels", "slices", "set"):
        (tmp_path / name).mkdir()
    forms.file_a_channel_by_name(tmp_path / "channels", CZYX, SIZE)
    assert "open a folder" in user.runs("info", next((tmp_path / "channels").iterdir()))
    user.finds_the_nuclei("channels")
    forms.file_a_slice(tmp_path / "slices", CZYX, SIZE)
    forms.save_ome_set(tmp_path / "set", CZYX, SIZE, "companion")
    for file, stack, words in (
        ("slices/worm 3_4.TIF", "slices", "Slice 4 is missing"),
        ("set/set.companion.ome", "set/part0.ome.tif", "Put that file beside it"),
    ):
        shutil.move(file, "aside")
        assert words in user.is_refused(stack)
        shutil.move("aside", file)
        user.finds_the_nuclei(stack)


def test_an_nwb_that_was_read_transposed(user):
    forms.save_nwb("w.nwb", CZYX, SIZE, forms.dandi_names(range(4)), [0, 1, 2, 3])
    axes = flags(user.runs("info", "w.nwb"), r"--axes \w+")
    assert "transposed" not in user.finds_the_nuclei("w.nwb", *axes)


def test_an_nwb_with_marks_and_a_disputed_white(user):
    names = [*forms.dandi_names(range(4)), ("mNeptune far red", (639, 700))]
    marks = list(zip(XYZ.tolist(), sample().truth.names, strict=True))
    forms.save_nwb("w.nwb", CZYX[[0, 1, 2, 3, 3]].T, SIZE, names, [0, 1, 2, 4], marks)
    said = user.runs("info", "w.nwb")
    assert "give it to --centers" in said and "Change it with --white" in said
    assert "another protein" not in user.finds_the_nuclei(
        "w.nwb", "--centers", "w.nwb", "--white", 5
    )

    with h5py.File(shutil.copy("w.nwb", "marks.nwb"), "r+") as file:
        del file["acquisition"]
    assert "give this to --centers" in user.is_refused("marks.nwb")
    user.finds_the_nuclei("w.nwb", "--centers", "marks.nwb")


def test_neuropal_ids_files(user, tmp_path, monkeypatch):
    variables = forms.neuropal_id(CZYX, SIZE)
    variables["data"], variables["prefs"]["GFP"] = variables["data"][..., [0, 1, 2, 3, 0]], 5.0
    forms.save_mat("w.mat", variables, "7")
    monkeypatch.setattr(marked, "XYZ", XYZ)
    monkeypatch.setattr(marked, "SIZE", SIZE)
    marked.save_id_mat(tmp_path / "w_ID.mat", "v7", sample().truth.names)
    assert "its _ID.mat goes to --centers" in user.is_refused("w_ID.mat")
    reporter = flags(user.runs("info", "w.mat"), r"--reporter none")
    assert "reporter" not in user.finds_the_nuclei("w.mat", "--centers", "w_ID.mat", *reporter)

    forms.save_imagej("coarse.tif", CZYX, tuple(2 * length for length in SIZE))
    message = user.is_refused("coarse.tif", "--centers", "w_ID.mat")
    size = flags(message, r"--voxel-size( \d+(\.\d+)?){3}")
    user.finds_the_nuclei("coarse.tif", "--centers", "w_ID.mat", *size)


def test_tables(user, tmp_path):
    forms.save_imagej("w.tif", CZYX, SIZE)
    table = save_centres(tmp_path / "t.csv", "x_px,y_px,z_px", XYZ)
    identify = ("identify", table, "--atlas", "atlas.json", "--out", "named.csv")
    assert "--voxel-size Z Y X" in user.runs(*identify, status=2)
    assert "give this table to --centers" in user.runs(*identify, *SIZE_FLAG, status=2)
    user.finds_the_nuclei("w.tif", "--centers", table)

    save_centres(table, "x,y,z", XYZ_UM)
    assert "head the columns x_um" in user.finds_the_nuclei("w.tif", "--centers", table)
    save_centres(table, "x_um,y_um,z_um,name", [[*xyz, "PDA"] for xyz in XYZ_UM])
    assert "Change or clear one" in user.is_refused("w.tif", "--centers", table)
    table.write_text(table.read_text().replace("PDA", "", 4))
    assert "unit" not in user.finds_the_nuclei("w.tif", "--centers", table)


def test_masks_and_centres_given_to_the_wrong_flag(user, tmp_path):
    forms.save_imagej("w.tif", CZYX, SIZE)
    table = save_centres(tmp_path / "t.csv", "x_px,y_px,z_px", XYZ)
    assert "goes to --centers" in user.is_refused("w.tif", "--labels", table)

    masks = np.zeros(CZYX.shape[1:], "u2")
    for label, (x, y, z) in enumerate(XYZ, 1):
        masks[z - 1 : z + 2, y - 2 : y + 3, x - 2 : x + 3] = label
    np.save("w_seg.npy", {"masks": masks})
    assert "Save the masks as a TIFF" in user.is_refused("w.tif", "--labels", "w_seg.npy")
    tifffile.imwrite("m.tif", masks.T)
    assert "save it as z, y, x" in user.is_refused("w.tif", "--labels", "m.tif")
    tifffile.imwrite("m.tif", masks)
    assert "goes to --labels" in user.is_refused("w.tif", "--centers", "m.tif")
    user.finds_the_nuclei("w.tif", "--labels", "m.tif")
