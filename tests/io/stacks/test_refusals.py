"""What cannot be read gets one message, from the header where that is possible."""

import json
import shutil
import struct
import tracemalloc

import h5py
import numpy as np
import pytest
import tifffile

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import read_info, read_stack
from tests.io.stacks import forms


def assert_cuts_are_refused(path, folder, capfd, caplog):
    whole, cut = path.read_bytes(), folder / path.name
    noise = np.random.default_rng(0).bytes(5000)
    kept = [whole[: int(share * len(whole))] for share in (0, 0.001, 0.1, 0.5, 0.9)]
    for content in (*kept, noise, whole[:8] + noise):
        cut.write_bytes(content)
        with pytest.raises(InputError, match=r"truncated or damaged.*again"):
            read_info(cut)
    assert capfd.readouterr().err == ""
    assert not caplog.records


def test_every_form_cut_short_or_overwritten(saved, tmp_path, capfd, caplog):
    files = [path for path, _ in saved.values() if path.is_file() and "part" not in path.name]
    assert {".tif", ".lif", ".nwb", ".mat"} <= {path.suffix for path in files}
    for path in files:
        assert_cuts_are_refused(path, tmp_path, capfd, caplog)


@pytest.mark.parametrize("name", ["cluster.nd2", "xz-example.lif", "xyzc_16bit__spots.tif"])
def test_real_files_cut_short_or_overwritten(name, shared, tmp_path, capfd, caplog):
    assert_cuts_are_refused(shared / "data/microscope" / name, tmp_path, capfd, caplog)


def test_micro_manager_planes_without_their_index_are_not_slices(saved, tmp_path):
    path = saved["micro_manager_second_position"][0]
    (tmp_path / path.name).write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="do not match its header"):
        read_info(tmp_path / path.name)


def test_a_missing_czi_plane_is_not_filled_in(tmp_path, data, size):
    path = forms.save_czi(tmp_path / "w.czi", data, size, skip=(2, 5))
    with pytest.raises(InputError, match="planes are missing"):
        read_stack(path)


def test_a_missing_nd2_frame_is_not_filled_in(shared, tmp_path):
    whole = (shared / "data/microscope/cluster.nd2").read_bytes()
    (tmp_path / "w.nd2").write_bytes(whole.replace(b"ImageDataSeq|4!", b"ImageDataXXX|4!"))
    with pytest.raises(InputError, match="planes are missing"):
        read_stack(tmp_path / "w.nd2", channels={"white": 1})


def test_a_missing_file_of_an_ome_set_is_not_filled_in(saved, tmp_path):
    folder = shutil.copytree(saved["ome_with_a_companion"][0].parent, tmp_path / "set")
    (folder / "part1.ome.tif").unlink()
    with pytest.raises(InputError, match="other files"):
        read_stack(folder / "part0.ome.tif")
    (folder / "set.companion.ome").unlink()
    with pytest.raises(InputError, match=r"set\.companion\.ome"):
        read_stack(folder / "part0.ome.tif")


def test_a_stack_that_ends_in_zeros_is_noticed(tmp_path, data, size):
    stopped = data.copy()
    stopped[:, -2:] = 0
    (notice,) = read_stack(forms.save_imagej(tmp_path / "w.tif", stopped, size)).notices
    assert "interrupted" in notice


@pytest.mark.parametrize(
    ("name", "array", "words"),
    [
        ("absent.tif", None, "no file"),
        ("picture.png", np.ones((30, 40), "u1"), "not a kind of stack"),
        ("plane.tif", np.ones((30, 40), "u2"), "2-D image.*no z axis"),
        ("rgb.tif", np.ones((30, 40, 3), "u1"), "2-D image.*no z axis"),
        ("four colours.tif", np.ones((4, 30, 40), "u2"), "2-D image.*no z axis"),
        ("no size.tif", np.ones((12, 30, 40), "u2"), "the voxel size setting"),
        ("fourier.tif", np.ones((12, 30, 40), "c8"), "not intensities"),
    ],
)
def test_messages(name, array, words, tmp_path):
    if array is not None:
        tifffile.imwrite(
            tmp_path / name, array, photometric="rgb" if "rgb" in name else "minisblack"
        )
    with pytest.raises(InputError, match=words):
        read_stack(tmp_path / name)


@pytest.mark.parametrize("given", [(0, 1, 1), (1500, 320, 320), (1, float("nan"), 1), (1, 1)])
def test_a_given_voxel_size_must_be_in_micrometres(given, saved):
    with pytest.raises(InputError, match="in µm"):
        read_stack(saved["imagej"][0], voxel_size_um=given)


def test_a_scene_or_time_that_is_not_there(saved):
    with pytest.raises(InputError, match=r"no time point 3.*from 1 to 2"):
        read_stack(saved["ome_time_series"][0], time=2)
    with pytest.raises(InputError, match=r"no scene 3.*from 1 to 2"):
        read_stack(saved["ome_second_scene"][0], scene=2)
    with pytest.raises(InputError, match=r"scene 1 \(snapshot\).*2-D"):
        read_stack(saved["ome_second_scene"][0], scene=0)


def test_other_matlab_and_nwb_files(tmp_path):
    for version in ("7", "7.3"):
        path = forms.save_mat(tmp_path / f"{version}_ID.mat", {"version": 1.8}, version)
        with pytest.raises(InputError, match="holds no image"):
            read_info(path)
    with h5py.File(tmp_path / "behaviour.nwb", "w") as file:
        file["acquisition/speed/data"] = [1.0]
    with pytest.raises(InputError, match="no NeuroPAL volume"):
        read_info(tmp_path / "behaviour.nwb")


def huge_nwb(path, shape_xyzc):
    with h5py.File(path, "w") as file:
        file.create_dataset("acquisition/NeuroPALImageRaw/data", shape_xyzc, "u2", chunks=True)
    return path


def huge_ome(path):
    forms.save_ome(path, np.ones((5, 8, 8), "u2"), {"axes": "ZYX"})
    xml = tifffile.tiffcomment(path).replace('SizeZ="5"', 'SizeZ="2000000000"')
    tifffile.tiffcomment(path, xml)
    return path


def huge_tiff(path):
    tifffile.imwrite(path, np.ones((5, 8, 8), "u2"), compression="zlib")
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages[0].tags["ImageDescription"].overwrite(json.dumps({"shape": [5, 60000, 60000]}))
        for page in list(tiff.pages):
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                page.tags[tag].overwrite(60000)
    return path


def huge_mat(path):
    from scipy.io import savemat

    savemat(path, {"data": np.ones((5, 6, 7, 4), "u2")})
    small, large = struct.pack("<4i", 5, 6, 7, 4), struct.pack("<4i", 9000, 9000, 70, 4)
    path.write_bytes(path.read_bytes().replace(small, large))
    return path


@pytest.mark.parametrize(
    "make",
    [
        lambda folder: huge_nwb(folder / "wide.nwb", (20000, 20000, 100, 4)),
        lambda folder: huge_nwb(folder / "many channels.nwb", (200, 100, 20, 100)),
        lambda folder: huge_ome(folder / "deep.ome.tif"),
        lambda folder: huge_tiff(folder / "wide.tif"),
        lambda folder: huge_mat(folder / "wide.mat"),
    ],
)
def test_past_the_limits_nothing_is_allocated(make, tmp_path, saved):
    path = make(tmp_path)
    read_info(saved["nwb_as_on_dandi"][0]), read_info(saved["mat_v7"][0])  # Import the readers.
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit is"):
            read_stack(path, voxel_size_um=(1, 0.3, 0.3), channels={"white": 1})
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_an_ordinary_large_stack_is_within_the_limits(tmp_path):
    info = read_info(huge_nwb(tmp_path / "w.nwb", (2000, 480, 48, 7)))
    assert info.shape_czyx == (7, 48, 480, 2000)
