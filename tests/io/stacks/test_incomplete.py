"""One channel that lacks planes does not spoil the rest, unless naming needs it."""

import numpy as np
import pytest
import tifffile

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import read_info, read_stack
from tests.io.stacks import forms, more_forms
from tests.io.stacks.test_forms import by_role


def ome(folder, volumes, size, names):
    places = [(c, z) for z in range(12) for c, volume in enumerate(volumes) if z < len(volume)]
    sizes = " ".join(f'PhysicalSize{a}="{um}"' for a, um in zip("ZYX", size, strict=True))
    xml = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="I"><Pixels '
        f'DimensionOrder="XYCZT" Type="uint16" SizeX="26" SizeY="20" SizeZ="12" '
        f'SizeC="{len(names)}" SizeT="1" {sizes}>'
        + "".join(f'<Channel Name="{name}"/>' for name in names)
        + "".join(
            f'<TiffData FirstC="{c}" FirstZ="{z}" IFD="{n}"/>' for n, (c, z) in enumerate(places)
        )
        + "</Pixels></Image></OME>"
    )
    planes = np.array([volumes[c][z] for c, z in places])
    tifffile.imwrite(folder / "w.ome.tif", planes, description=xml, metadata=None)
    return folder / "w.ome.tif"


def czi(folder, volumes, size, names):
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(folder / "w.czi")) as file:
        for channel, volume in enumerate(volumes):
            for z, plane in enumerate(volume):
                file.write(plane, plane={"C": channel, "Z": z})
        z, y, x = (um * 1e-6 for um in size)
        file.write_metadata(channel_names=dict(enumerate(names)), scale_x=x, scale_y=y, scale_z=z)
    return folder / "w.czi"


def file_a_channel(folder, volumes, size, names):
    for name, volume in zip(names, volumes, strict=True):
        forms.save_imagej(folder / f"worm_{name}.tif", volume[None], size, names=None)
    return folder


def metamorph(folder, volumes, size, names):
    return more_forms.save_metamorph(folder, [volumes], size, names)


def separate_files(folder, volumes, size, names):
    return more_forms.save_separate_files(folder / "Pos0", volumes, size, names)


def ndtiff(folder, volumes, size, names):
    return more_forms.save_ndtiff(folder, [volumes], size, names)


def imaris(folder, volumes, size, names):
    return more_forms.save_imaris(folder / "w.ims", [volumes], size, [{"Name": n} for n in names])


WRITERS = [ome, czi, file_a_channel, metamorph, separate_files, ndtiff, imaris]


@pytest.mark.parametrize("place", [0, 4])
@pytest.mark.parametrize("save", WRITERS)
def test_dic_at_one_slice_is_left_out(save, place, tmp_path, data, size):
    volumes, names = list(data), list(forms.PROTEINS)
    volumes.insert(place, data[0, :1] // 3)
    names.insert(place, "DIC")
    stack = read_stack(save(tmp_path, volumes, size, names))
    np.testing.assert_array_equal(by_role(stack), data)
    assert (len(stack.data), stack.voxel_size_um) == (4, size)
    (notice,) = [notice for notice in stack.notices if "Left out" in notice]
    assert "(DIC), which has 1 of the 12 slices" in notice
    assert place == 4 or "numbered anew" in notice


@pytest.mark.parametrize("save", WRITERS)
def test_a_colour_that_lacks_a_slice_is_refused_from_the_header(save, tmp_path, data, size):
    path = save(tmp_path, [*data[:2], data[2, :-1], data[3]], size, forms.PROTEINS)
    with pytest.raises(InputError, match=r"planes are missing|is 11 × 20 × 26|no file for channel"):
        read_info(path)


def test_of_unnamed_channels_none_is_spared_that_may_be_a_colour(tmp_path, data, size):
    with pytest.raises(InputError, match="planes are missing"):
        read_info(ome(tmp_path, [*data[:3], data[3, :6]], size, [""] * 4))
    assert read_info(ome(tmp_path, [*data, data[3, :6]], size, [""] * 5)).shape_czyx == data.shape
