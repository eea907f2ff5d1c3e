"""NWB and NeuroPAL_ID's .mat."""

import shutil
import tracemalloc

import h5py
import numpy as np
import pytest

from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.stacks import read_info, read_marked_cells, read_stack
from tests.io.stacks import forms


@pytest.fixture
def nwb(saved, tmp_path):
    return shutil.copy(saved["nwb_as_on_dandi"][0], tmp_path / "w.nwb")


def test_marked_neurons(tmp_path, data, size):
    marks = [((25, 3, 1), "AVAL"), ((4, 19, 11), ""), ((5, 5, 5), "vb02?"), ((6, 6, 6), "nan")]
    marks += [((26, 0, 0), "RID"), ((7, 7, 7), "ALA"), ((8, 8, 8), "ALA")]
    names = forms.dandi_names(range(4))
    path = forms.save_nwb(tmp_path / "w.nwb", data.T, size, names, [0, 1, 2, 3], marks)
    cells = read_marked_cells(path)
    assert cells.names == ("AVAL", "", "VB2", "", "", "")
    np.testing.assert_allclose(cells.xyz_um[:2], [[8, 0.96, 1.5], [1.28, 6.08, 16.5]])
    np.testing.assert_allclose(
        read_marked_cells(path, voxel_size_um=(2, 1, 1)).xyz_um[0], [25, 3, 2]
    )
    assert "marked neurons" in read_info(path).notices[0]
    assert not read_stack(path).notices


@pytest.mark.parametrize("transposed", [False, True])
def test_neurons_marked_by_neuropal_id(transposed, nwb):
    row_column_slice = np.array([[4.0, 26, 2], [20, 5, 12]])
    with h5py.File(nwb, "r+") as file:
        table = file.create_group("processing/NeuroPAL/ColormapNeurons")
        table["voxel_mask"] = row_column_slice.T if transposed else row_column_slice
        table["neuron_ids"] = ["AVAL", "RID"]
    cells = read_marked_cells(nwb)
    assert cells.names == ("AVAL", "RID")
    np.testing.assert_allclose(cells.xyz_um, [[8, 0.96, 1.5], [1.28, 6.08, 16.5]])


def test_files_without_marks(saved):
    assert read_marked_cells(saved["nwb_as_on_dandi"][0]) is None
    assert read_marked_cells(saved["imagej"][0]) is None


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
    path = forms.save_nwb(tmp_path / "w.nwb", data.T, size, names, [0, 1, 2, 3], location="tail")
    info = read_info(path)
    assert info.channels == Channels(0, 1, 2, 3)
    assert info.channel_names[3] == ""
    assert "tail" in info.notices[0]
    assert "channel 1 (mTagBFP2) as red" in info.notices[1]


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
