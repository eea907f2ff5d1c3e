"""NWB and NeuroPAL_ID's .mat."""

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
