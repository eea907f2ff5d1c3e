"""NWB and NeuroPAL_ID's .mat."""

import re
import shutil
import tracemalloc

import h5py
import numpy as np
import pytest

from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.stacks import read_info, read_stack
from tests.io.stacks import forms


@pytest.fixture
def nwb(saved, tmp_path):
    return shutil.copy(saved["nwb_as_on_dandi"][0], tmp_path / "w.nwb")


def test_a_calcium_movie_beside_the_volume_is_not_read(nwb):
    with h5py.File(nwb, "r+") as file:
        file.create_dataset("acquisition/Calcium/data", (1600, 320, 210, 80, 2), "u2", chunks=True)
    read_info(nwb)
    tracemalloc.start()
    stack = read_stack(nwb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * stack.data.nbytes


def test_without_rgbw_channels_the_names_tell(nwb):
    with h5py.File(nwb, "r+") as file:
        del file["acquisition/NeuroPALImageRaw/RGBW_channels"]
    info = read_info(nwb)
    assert info.channel_names == ("mTagBFP2", "CyOFP1", "TagRFP-T", "mNeptune2.5")
    assert info.channels == Channels(3, 1, 0, 2)


def test_roles_that_disagree_with_the_names_are_followed_with_a_notice(tmp_path, data, size):
    names = forms.dandi_names([2, 1, 0])
    path = forms.save_nwb(tmp_path / "w.nwb", data.T, size, names, [0, 1, 2, 3])
    info = read_info(path)
    assert info.channels == Channels(0, 1, 2, 3)
    assert info.channel_names[3] == ""
    (notice,) = info.notices
    assert "stated roles were followed" in notice and "--" not in notice


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_mat_with_floats_a_reporter_and_no_white(version, tmp_path, data, size):
    variables = forms.neuropal_id(data / 4095, size, body="Tail", sex="XO")
    variables["prefs"] |= {"RGBW": np.array([4, 2, 1, np.nan]), "GFP": np.array([np.nan, 3])}
    stack = read_stack(forms.save_mat(tmp_path / "w.mat", variables, version))
    assert stack.channels == Channels(3, 1, 0, None, 2)
    np.testing.assert_array_equal(stack.data[3], data[0] / 4095)
    assert "male tail" in stack.notices[0]


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_legacy_mat_of_one_channel(version, tmp_path, data, size):
    variables = forms.neuropal_id(data, size)
    del variables["worm"], variables["version"]
    variables["data"] = data[0].transpose(1, 2, 0)
    stack = read_stack(forms.save_mat(tmp_path / "w.mat", variables, version))
    np.testing.assert_array_equal(stack.data, data[:1])
    assert stack.channels == Channels(white=0)


@pytest.mark.parametrize("order", ["XYZC", "CZXY"])
@pytest.mark.parametrize("first", [0, 1])
def test_the_wavelengths_tell_whether_rgbw_counts_from_one(first, order, tmp_path, data, size):
    """Neither 0 nor the number of channels is among the indices."""
    lights = [(488, 525), *forms.LIGHT_NM, (640, 300)]
    array = data[[0, 0, 1, 2, 3, 0]].transpose(["CZYX".index(letter) for letter in order])
    names = [(f"Ch{number}", light) for number, light in enumerate(lights)]
    rgbw = [first + index for index in (1, 2, 3, 4)]
    info = read_info(forms.save_nwb(tmp_path / "w.nwb", array, size, names, rgbw))
    assert info.channels == Channels(1, 2, 3, 4, 0)
    assert len(info.notices) == (order == "CZXY")


def test_with_nothing_to_tell_by_the_counting_is_announced(tmp_path, data):
    with h5py.File(tmp_path / "w.nwb", "w") as file:
        file["acquisition/NeuroPALImageRaw/data"] = data[[0, 0, 1, 2, 3]].T
        file["acquisition/NeuroPALImageRaw/RGBW_channels"] = [1, 2, 3, 4]
    assert "from 0 or 1; 0 was assumed" in read_info(tmp_path / "w.nwb").notices[0]


def test_white_that_points_at_a_second_neptune(tmp_path, data, size):
    names = [*forms.dandi_names(range(4)), ("mNeptune2.5-far red", (639, 700))]
    path = forms.save_nwb(tmp_path / "w.nwb", data[[0, 1, 2, 3, 0]].T, size, names, [0, 1, 2, 4])
    info = read_info(path)
    assert info.channels == Channels(0, 1, 2, 3)
    assert "took channel 4 (TagRFP-T)" in info.notices[0]


def test_names_listed_by_laser_whatever_the_order_of_the_planes(tmp_path, data, size):
    path = forms.save_nwb(
        tmp_path / "w.nwb", data.T, size, forms.dandi_names([2, 1, 0, 3]), [0, 1, 2, 3]
    )
    info = read_info(path)
    assert info.channels == Channels(0, 1, 2, 3)
    assert not re.search("--|suggest|red|blue", " ".join(info.notices))


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.parametrize(("chosen", "guessed"), [(5.0, np.nan), ([6.0, 5.0], 6.0), (np.nan, 5.0)])
def test_dic_is_no_reporter(chosen, guessed, version, tmp_path, data, size):
    variables = forms.neuropal_id(data, size)
    variables["data"] = variables["data"][..., [0, 1, 2, 3, 0, 0]]
    variables["prefs"] |= {"GFP": 5.0, "DIC": np.array(chosen)}
    variables["info"] |= {"GFP": 5.0, "DIC": guessed}
    info = read_info(forms.save_mat(tmp_path / "w.mat", variables, version))
    assert (info.channels, info.channel_names[4]) == (Channels(3, 1, 0, 2), "DIC")


def test_an_nwb_with_slices_first_and_channels_last(tmp_path):
    with h5py.File(tmp_path / "w.nwb", "w") as file:
        file.create_dataset("acquisition/NeuroPALImageRaw/data", (28, 91, 399, 5), "u2")
    info = read_info(tmp_path / "w.nwb")
    assert info.shape_czyx == (5, 28, 91, 399)
    assert "read as z, y, x, channel" in info.notices[0]
