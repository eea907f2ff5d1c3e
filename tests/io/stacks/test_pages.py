"""Channels that only the pixels show."""

import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

from napari_sinkhorn_seg.io.stacks import UnknownAxesError, read_info, read_stack, spell_axes
from tests.io.stacks import forms


@pytest.fixture(scope="module")
def nuclei():
    """(channel, z, y, x): blobs of random colours, all equally bright, on a noisy background."""
    rng = np.random.default_rng(0)
    points = np.zeros((4, 12, 40, 60))
    points[:, *rng.integers(0, points.shape[1:], (60, 3)).T] = rng.random((4, 60)) ** 2
    return rng.poisson(100 + 3e4 * gaussian_filter(points, (0, 1, 2, 2))).astype("u2")


@pytest.mark.parametrize("imagej", [False, True])
@pytest.mark.parametrize(("count", "axes"), [(4, "ZC4YX"), (3, "ZC3YX"), (4, "C4ZYX")])
def test_a_period_prompts_the_question(count, axes, imagej, nuclei, tmp_path):
    planes = nuclei[:count] if axes[0] == "C" else nuclei[:count].swapaxes(0, 1)
    options = {"imagej": True, "metadata": {"axes": "ZYX"}} if imagej else {"metadata": None}
    tifffile.imwrite(tmp_path / "w.tif", planes.reshape(-1, 40, 60), **options)
    with pytest.raises(UnknownAxesError, match=f"{axes} as the axes") as question:
        read_info(tmp_path / "w.tif")
    assert question.value.choices == (axes, "ZYX")
    assert read_info(tmp_path / "w.tif", axes="ZYX").shape_czyx == (1, 12 * count, 40, 60)
    # With no number, the period gives it.
    info = read_info(tmp_path / "w.tif", axes=axes.replace(str(count), ""))
    assert (info.shape_czyx, info.axes) == ((count, 12, 40, 60), axes)


def test_channels_that_differ_only_in_brightness(data, tmp_path):
    levels = np.array([1, 2, 8, 3], "u2")[:, None, None, None]
    path = forms.save_pages(tmp_path / "w.tif", (data * levels).swapaxes(0, 1))
    with pytest.raises(UnknownAxesError, match="ZC4YX"):
        read_info(path)


def test_one_channel_raises_no_question(nuclei, data, tmp_path):
    for volume in (*nuclei, *data, np.zeros_like(data[0])):
        assert read_info(forms.save_pages(tmp_path / "w.tif", volume[None])).shape_czyx[0] == 1


@pytest.mark.slow
def test_a_number_that_does_not_divide_the_pages(saved):
    with pytest.raises(UnknownAxesError, match=r"48 pages.*ZC4YX as the axes") as refusal:
        read_info(saved["pages_with_channels_alternating"][0], axes="ZC5YX")
    assert spell_axes(refusal.value.choices[0]) == "z, 4 channels, y, x"


@pytest.mark.parametrize("planar", [False, True])
def test_one_channel_saved_as_grey_rgb(planar, nuclei, tmp_path, size):
    grey = np.stack([nuclei[3]] * 3, axis=1 if planar else -1)
    layout = "separate" if planar else "contig"
    tifffile.imwrite(
        tmp_path / "w.tif", grey, photometric="rgb", planarconfig=layout, metadata=None
    )
    stack = read_stack(tmp_path / "w.tif", voxel_size_um=size)
    np.testing.assert_array_equal(stack.data, nuclei[3:])


def test_a_folder_of_true_rgb_slices_keeps_its_colours(nuclei, tmp_path, size):
    for z in range(12):
        tifffile.imwrite(tmp_path / f"worm{z}.tif", np.moveaxis(nuclei[:3, z], 0, -1))
    stack = read_stack(tmp_path, voxel_size_um=size)
    np.testing.assert_array_equal(stack.data, nuclei[:3])
    assert stack.channels.has_colour


def test_a_scale_bar_on_tinted_planes(nuclei, tmp_path):
    pictures = forms.tinted(nuclei)
    pictures[:, :, -2:, :20] = 255
    for channel, z in np.ndindex(4, 12):
        tifffile.imwrite(tmp_path / f"worm_z{z + 1}c{channel + 1}.tif", pictures[channel, z])
        tifffile.imwrite(tmp_path / f"worm_z{z + 1}c1-4.tif", pictures[:, z].max(axis=0))
    assert read_info(tmp_path).shape_czyx == nuclei.shape
