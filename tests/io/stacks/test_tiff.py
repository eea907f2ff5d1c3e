import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.stacks import UnknownAxesError, read_info, read_stack
from napari_sinkhorn_seg.io.stacks.scene import length_um
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from tests.io.stacks import forms


@given(
    order=st.permutations(range(5)),
    size=st.tuples(*[st.integers(50, 2000).map(lambda nm: nm / 1000)] * 3),
    dtype=st.sampled_from(["u1", "u2", "i2", "f4", "f8"]),
    names=st.sampled_from([(), ("é", "b", "c", "d", "e"), (*forms.PROTEINS, "GFP")]),
)
def test_a_written_stack_reopens_the_same(tmp_path_factory, order, size, dtype, names):
    data = np.random.default_rng(0).integers(1, 200, (5, 3, 4, 6)).astype(dtype)
    path = tmp_path_factory.getbasetemp() / "round trip.tif"
    write_stack(path, Stack(data, size, Channels(*order), names))
    stack = read_stack(path)
    np.testing.assert_array_equal(stack.data, data)
    assert (stack.voxel_size_um, stack.channels, stack.notices) == (size, Channels(*order), ())


@pytest.mark.parametrize(
    "unit",
    ["um", "µm", "μm", "\\u00B5m", "micron", "Microns", "micrometer", "micrometres", "Âµm", "Î¼m"],
)
def test_spellings_of_micrometre(unit):
    assert length_um(0.3, unit) == 0.3


@pytest.mark.parametrize("unit", ["inch", "centimeter", "none"])
@pytest.mark.parametrize("resolution", [0, 1, 72, 96, 300])
def test_a_printers_resolution_is_no_voxel_size(unit, resolution, tmp_path, data):
    tifffile.imwrite(tmp_path / "w.tif", data[0], resolution=(resolution,) * 2, resolutionunit=unit)
    assert read_info(tmp_path / "w.tif").stated_size_um == (None, None, None)


@pytest.mark.parametrize(
    ("unit", "size"), [("pixel", (2, 0.3, 0.3)), ("um", (1.5, 1, 1)), ("um", (1.5, 1 / 72, 1 / 72))]
)
def test_an_uncalibrated_imagej_file(unit, size, tmp_path, data):
    path = forms.save_imagej(tmp_path / "w.tif", data, size, unit=unit)
    assert read_info(path).voxel_size_um is None


def test_known_pixels_and_unknown_slices(tmp_path, data):
    tifffile.imwrite(tmp_path / "w.tif", data[0], resolution=(4e4, 4e4), resolutionunit=3)
    with pytest.raises(
        InputError, match=r"between its slices.*the voxel size setting.*0\.25 × 0\.25"
    ):
        read_stack(tmp_path / "w.tif")


def test_fiji_leaves_out_a_z_step_of_one(tmp_path, data):
    header = "ImageJ=1.54f\nimages=12\nslices=12\nunit=micron\n"
    path = tmp_path / "w.tif"
    tifffile.imwrite(path, data[0], description=header, metadata=None, resolution=(4, 4))
    stack = read_stack(path)
    assert stack.voxel_size_um == (1, 0.25, 0.25)
    assert "1 µm apart" in stack.notices[0]
    assert not read_stack(path, voxel_size_um=(2, 0.25, 0.25)).notices


def test_channel_names_that_fiji_kept_from_a_czi(tmp_path, data):
    notes = [f" Information|Image|Channel|Name #{n} = {p}" for n, p in enumerate(forms.PROTEINS, 1)]
    labels = [f"c:{c + 1}/4 z:{z + 1}/12 - gfp strain.czi" for z, c in np.ndindex(12, 4)]
    metadata = {"axes": "ZCYX", "Labels": labels, "Info": "\n".join(notes)}
    tifffile.imwrite(tmp_path / "w.tif", data.swapaxes(0, 1), imagej=True, metadata=metadata)
    assert read_info(tmp_path / "w.tif").channel_names == tuple(forms.PROTEINS)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}])
def test_rgb(options, tmp_path, data, size):
    rgb = (data[:3] // 16).astype("u1")
    path = tmp_path / "w.tif"
    metadata = {"axes": "ZYXS"} if options else {}
    tifffile.imwrite(path, np.moveaxis(rgb, 0, -1), photometric="rgb", metadata=metadata, **options)
    stack = read_stack(path, voxel_size_um=size)
    np.testing.assert_array_equal(stack.data, rgb)
    assert stack.channels == Channels(0, 1, 2)
    assert any("RGB" in notice for notice in stack.notices)


def test_inferred_axes_are_announced(saved):
    (notice,) = read_info(saved["bare_channels_last"][0]).notices
    assert "12 × 20 × 26 × 4 values were read as z, y, x, channel" in notice


@pytest.mark.parametrize("channels_first", [True, False])
@pytest.mark.parametrize("dialect", ["imagej", "ome"])
def test_an_array_that_a_script_saved_without_axes(dialect, channels_first, tmp_path, data):
    tifffile.imwrite(tmp_path / "w.tif", data if channels_first else data[0], **{dialect: True})
    info = read_info(tmp_path / "w.tif")
    assert info.shape_czyx == (4 if channels_first else 1, 12, 20, 26)
    assert info.notices


@pytest.mark.parametrize(
    "shape", [(5, 6, 20, 26), (12, 14, 20, 26), (2, 4, 12, 20, 26), (110, 130, 12)]
)
def test_ambiguous_axes_are_asked_for(shape, tmp_path):
    tifffile.imwrite(tmp_path / "w.tif", np.ones(shape, "u1"), photometric="minisblack")
    with pytest.raises(UnknownAxesError, match="the axes setting") as refusal:
        read_info(tmp_path / "w.tif")
    choice = refusal.value.choices[0]
    assert read_info(tmp_path / "w.tif", axes=choice.lower()).axes == choice
    with pytest.raises(InputError, match="do not fit"):
        read_info(tmp_path / "w.tif", axes="ZZYX")


def test_a_stack_saved_plane_by_plane(tmp_path, data, size):
    for plane in data[0]:
        tifffile.imwrite(tmp_path / "w.tif", plane, append=True)
    np.testing.assert_array_equal(read_stack(tmp_path / "w.tif", voxel_size_um=size).data, data[:1])


def test_slices_saved_as_frames(tmp_path, data, size):
    path = tmp_path / "w.tif"
    tifffile.imwrite(path, data.swapaxes(0, 1), imagej=True, metadata={"axes": "TCYX"})
    with pytest.raises(InputError, match=r"no z axis.*ZCYX as the axes"):
        read_info(path)
    stack = read_stack(path, axes="ZCYX", voxel_size_um=size, channels=forms.ROLES)
    np.testing.assert_array_equal(stack.data, data)


def test_the_first_time_point_and_3d_scene_are_taken_with_a_notice(saved, data):
    stack = read_stack(saved["ome_time_series"][0])
    np.testing.assert_array_equal(stack.data, data // 2)
    assert "2 time points" in stack.notices[0]
    info = read_info(saved["ome_second_scene"][0])
    assert (info.origin.scene, info.scenes[0]) == (1, "snapshot")
    assert "this is scene 2" in info.notices[0]


def test_nan_counts_as_zero(tmp_path, data, size):
    floats = data.astype("f4")
    floats[:, :, 0] = np.nan
    stack = read_stack(forms.save_imagej(tmp_path / "w.tif", floats, size))
    np.testing.assert_array_equal(stack.data, np.nan_to_num(floats))
    assert "1,248 values" in stack.notices[0]


def spoil_tag(path, code):
    """Point the tag's value past the end of the file."""
    with tifffile.TiffFile(path) as tiff:
        entry = tiff.pages.first.tags[code].offset
    with path.open("r+b") as file:
        file.seek(entry + 8)
        file.write(b"\xff\xff\xff\x7f")


@pytest.mark.parametrize("code", [65000, 33432, 306])
def test_a_bad_tag_that_no_pixel_depends_on(code, tmp_path, data, size):
    tag = (code, "s", 0, "2024:01:01 00:00:00", True)
    path = forms.save_imagej(tmp_path / "w.tif", data, size, extratags=[tag])
    spoil_tag(path, code)
    stack = read_stack(path)
    np.testing.assert_array_equal(stack.data, data)
    assert stack.notices == (f"Tag {code} of w.tif cannot be read. No pixel depends on it.",)
    spoil_tag(path, 270)
    with pytest.raises(InputError, match="header cannot be read"):
        read_info(path)


@pytest.mark.parametrize(("name", "axis"), [("w_C{}.tif", 0), ("w_Z{}.tif", 1)])
def test_a_split_export_with_as_many_slices_as_channels(name, axis, tmp_path, data, size):
    for number, pages in enumerate(np.moveaxis(data[:, :4], axis, 0)):
        forms.save_bio_formats(tmp_path / name.format(number), pages, (4, 4))
    stack = read_stack(tmp_path, voxel_size_um=size, channels=forms.ROLES)
    np.testing.assert_array_equal(stack.data, data[:, :4])


def test_a_part_of_a_split_export_that_is_cut_is_still_refused(tmp_path, data):
    path = tmp_path / "w_C0.tif"
    forms.save_bio_formats(path, data[0], data.shape)
    with tifffile.TiffFile(path) as tiff:
        cuts = [tiff.pages[7].offset, tiff.pages[4].offset + 200, tiff.pages[4].offset]
    for cut in cuts:
        path.write_bytes(path.read_bytes()[:cut])
        with pytest.raises(InputError, match="truncated or damaged"):
            read_info(path)


def test_ome_planes_heights_light_sources_and_filters_are_used(tmp_path, data):
    filters = "".join(
        f'<Filter ID="F{n}"><TransmittanceRange CutIn="{nm - 20}" CutOut="{nm + 20}"/></Filter>'
        for n, (_, nm) in enumerate(forms.LIGHT_NM)
    )
    channels = "".join(
        f'<Channel><LightSourceSettings Wavelength="{laser}"/>'
        f'<LightPath><EmissionFilterRef ID="F{n}"/></LightPath></Channel>'
        for n, (laser, _) in enumerate(forms.LIGHT_NM)
    )
    planes = "".join(
        f'<Plane TheC="{c}" TheZ="{z}" PositionZ="{9000 + 100 * c - 750 * z}" PositionZUnit="nm"/>'
        for c, z in np.ndindex(4, 12)
    )
    xml = (
        f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument>{filters}'
        '</Instrument><Image><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="26" SizeY="20" '
        f'SizeZ="12" SizeC="4" SizeT="1">{channels}<TiffData/>{planes}</Pixels></Image></OME>'
    )
    path = forms.save_pages(tmp_path / "w.ome.tif", data, description=xml)
    info = read_info(path)
    assert (info.stated_size_um[0], info.origin.z_scan) == (0.75, "down")
    assert info.channels == Channels(0, 1, 2, 3)
