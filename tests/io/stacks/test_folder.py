import shutil

import numpy as np
import pytest
import tifffile

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import is_stack_path, read_info, read_stack
from napari_sinkhorn_seg.io.stacks.folder import arrange
from tests.io.stacks import forms


@pytest.mark.parametrize(
    "pattern",
    [
        "img_channel00{c}_position000_time000000000_z{z:03}.tif",
        "img_000000000_{name}_{z:03}.tif",
        "worm1z{z:02}c{c}.tif",
        "2024-01-05 worm 7_w{c}{name}_Z{z}.TIF",
        "C{c}-worm{z:04}.tif",
        "{z}_{name}.ome.tiff",
    ],
)
def test_names_that_programs_give_to_planes(pattern):
    proteins = sorted(forms.PROTEINS, key=str.lower)
    names = {(0, 0, c, z): pattern.format(c=c, z=z, name=proteins[c]) for c, z in np.ndindex(4, 12)}
    grid = arrange(sorted(names.values()), True, "folder")
    assert grid.names == names
    assert grid.certain


@pytest.mark.parametrize(
    ("lost", "words"),
    [("*_z5_*", "Slice 5 is missing"), ("*_z5_ch01*", "channel 2.*slice 5")],
)
def test_a_missing_file(lost, words, saved, tmp_path):
    folder = shutil.copytree(saved["file_a_plane"][0], tmp_path / "planes")
    for file in folder.glob(lost):
        file.unlink()
    with pytest.raises(InputError, match=words):
        read_info(folder)


def test_a_damaged_or_foreign_file_is_named(saved, tmp_path):
    folder = shutil.copytree(saved["file_a_slice"][0], tmp_path / "slices")
    file = folder / "worm 3_7.TIF"
    file.write_bytes(file.read_bytes()[:900])
    with pytest.raises(InputError, match=r"worm 3_7\.TIF is truncated"):
        read_stack(folder)
    tifffile.imwrite(file, np.ones((9, 9), "u2"))
    with pytest.raises(InputError, match=r"worm 3_7\.TIF is 9 × 9"):
        read_stack(folder)


@pytest.mark.parametrize(
    ("names", "channels", "words"),
    [
        ([], 1, "no TIFF"),
        (["labels"], 1, "Give that file"),
        (["worm1", "worm2"], 4, "whole stacks.*batch"),
        (["a_C1", "a_C2", "b_C1", "b_C2"], 1, "more than one stack"),
        ([f"{worm}_{dye}" for worm in "xy" for dye in forms.PROTEINS], 1, "more than one stack"),
    ],
)
def test_folders_that_are_not_one_stack(names, channels, words, tmp_path, data, size):
    for name in names:
        forms.save_imagej(tmp_path / f"{name}.tif", data[:channels], size, names=None)
    assert not is_stack_path(tmp_path)
    with pytest.raises(InputError, match=words):
        read_info(tmp_path)


def test_one_channels_file_points_to_its_folder(saved):
    for form in ("file_a_channel_by_name", "file_a_channel_as_fiji_splits"):
        (notice,) = read_stack(next(saved[form][0].iterdir())).notices
        assert "open a folder" in notice


def test_unrelated_files_are_not_channels(tmp_path, data):
    tifffile.imwrite(tmp_path / "head.tif", data[0])
    tifffile.imwrite(tmp_path / "tail.tif", data[0, 1:])
    with pytest.raises(InputError, match=r"tail\.tif is 11 × 20 × 26"):
        read_info(tmp_path)


@pytest.mark.parametrize("stem", ["worm", "gfp strain ", "rfp_worm"])
def test_numbered_volumes_are_channels_only_if_the_user_says_so(stem, tmp_path, data, size):
    for number, volume in enumerate(data, 8):
        forms.save_imagej(tmp_path / f"{stem}{number}.tif", volume[None], size, names=None)
    assert not is_stack_path(tmp_path)
    with pytest.raises(InputError, match="the channels setting"):
        read_stack(tmp_path)
    np.testing.assert_array_equal(read_stack(tmp_path, channels=forms.ROLES).data, data)
