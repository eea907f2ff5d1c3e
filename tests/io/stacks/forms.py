"""Save one (channel, z, y, x) uint16 array in every form that a lab may have it in.

The channels are red, green, blue and white. Each writer takes a folder, the array and its voxel
size, and returns the path to open and whatever the form leaves the user to say.
"""

import json
import struct
import warnings
from datetime import UTC, datetime
from importlib.util import find_spec

import h5py
import numpy as np
import pytest
import tifffile

PROTEINS = ["mNeptune2.5", "CyOFP1", "mTagBFP2", "TagRFP-T"]
LIGHT_NM = [(561, 700), (488, 605), (405, 460), (561, 605)]
# As a microscope takes them: from short wavelengths to long.
BY_LASER = [2, 1, 3, 0]
ROLES = {"red": 1, "green": 2, "blue": 3, "white": 4}
FORMS = {}


def form(writer):
    # Only pylibCZIrw writes CZI, and some systems lack it.
    if not writer.__name__.startswith("czi") or find_spec("pylibCZIrw"):
        FORMS[writer.__name__] = writer
    return writer


def save_imagej(path, data, size, names=PROTEINS, unit="um", per_um=1, **options):
    z, y, x = (length * per_um for length in size)
    labels = {"Labels": list(names) * data.shape[1]} if names else {}
    metadata = {"axes": "ZCYX", "spacing": z, "unit": unit, **labels}
    stack = data.swapaxes(0, 1)
    tifffile.imwrite(
        path, stack, imagej=True, resolution=(1 / x, 1 / y), metadata=metadata, **options
    )
    return path


def ome_metadata(axes, size, channel=None, unit="µm", per_um=1):
    metadata = {"axes": axes, "Channel": channel or {"Name": PROTEINS}}
    for axis, length in zip("ZYX", size, strict=True):
        metadata |= {f"PhysicalSize{axis}": length * per_um, f"PhysicalSize{axis}Unit": unit}
    return metadata


def save_ome(path, array, metadata, **options):
    tifffile.imwrite(path, array, ome=True, photometric="minisblack", metadata=metadata, **options)
    return path


@form
def imagej(folder, data, size):
    return save_imagej(folder / "worm.tif", data, size), {}


@form
def imagej_big_endian_in_nm_at_an_odd_path(folder, data, size):
    path = folder / "vers n°1 à tête [x].TIFF"
    return save_imagej(path, data, size, unit="nm", per_um=1000, byteorder=">"), {}


@form
def imagej_past_4_gb_layout(folder, data, size):
    return save_imagej(folder / "worm.tif", data, size, truncate=True), {}


@form
def imagej_floats(folder, data, size):
    return save_imagej(folder / "worm.tif", data.astype("f4"), size, unit="\\u00B5m"), {}


@form
def ome_bigtiff_zstd_tiled(folder, data, size):
    options = {"bigtiff": True, "compression": "zstd", "tile": (16, 16)}
    return save_ome(folder / "w.ome.btf", data, ome_metadata("CZYX", size), **options), {}


@form
def ome_lzw_in_mm_by_wavelength(folder, data, size):
    excitation, emission = zip(*(LIGHT_NM[channel] for channel in BY_LASER), strict=True)
    light = {"ExcitationWavelength": excitation, "EmissionWavelength": emission}
    metadata = ome_metadata("ZCYX", size, light, "mm", 1e-3)
    array = data[BY_LASER].swapaxes(0, 1)
    return save_ome(folder / "w.ome.tif", array, metadata, compression="lzw"), {}


@form
def ome_time_series(folder, data, size):
    array = np.stack([data // 2, data])
    return save_ome(folder / "w.ome.tif", array, ome_metadata("TCZYX", size)), {"time": 1}


@form
def ome_second_scene(folder, data, size):
    with tifffile.TiffWriter(folder / "w.ome.tif", ome=True) as tiff:
        tiff.write(data[0, 0], metadata={"axes": "YX", "Name": "snapshot"})
        tiff.write(data, photometric="minisblack", metadata=ome_metadata("CZYX", size))
    return folder / "w.ome.tif", {}


def save_ome_set(folder, data, size, described_in):
    """`described_in` is "each" file, the "first", a "companion", or a "copy" of the first's."""
    count, depth, height, width = data.shape
    sizes = " ".join(f'PhysicalSize{a}="{um}"' for a, um in zip("ZYX", size, strict=True))
    channels = "".join(f'<Channel ID="C:{n}" Name="{name}"/>' for n, name in enumerate(PROTEINS))
    files = "".join(
        f'<TiffData FirstC="{n}" IFD="0" PlaneCount="{depth}">'
        f'<UUID FileName="part{n}.ome.tif">urn:uuid:{n}</UUID></TiffData>'
        for n in range(count)
    )
    for n, volume in enumerate(data):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{n}"><Image ID="I:0"><Pixels ID="P:0" DimensionOrder="XYZCT" '
            f'Type="uint16" SizeX="{width}" SizeY="{height}" SizeZ="{depth}" SizeC="{count}" '
            f'SizeT="1" {sizes}>{channels}{files}</Pixels></Image></OME>'
        )
        holder = "part0.ome.tif" if described_in == "first" and n else ""
        if described_in == "companion":
            holder = "set.companion.ome"
            (folder / holder).write_text(xml.replace(f' UUID="urn:uuid:{n}"', ""))
        if described_in == "copy":
            xml = xml.replace(f' UUID="urn:uuid:{n}"', ' UUID="urn:uuid:0"')
        if holder:
            xml = xml[: xml.index("<Image")] + f'<BinaryOnly MetadataFile="{holder}"/></OME>'
        tifffile.imwrite(folder / f"part{n}.ome.tif", volume, description=xml, metadata=None)


@form
def ome_in_several_files(folder, data, size):
    save_ome_set(folder, data, size, "each")
    return folder, {}


@form
def ome_described_in_its_first_file(folder, data, size):
    save_ome_set(folder, data, size, "first")
    return folder, {}


@form
def ome_with_one_description_copied(folder, data, size):
    save_ome_set(folder, data, size, "copy")
    return folder / "part3.ome.tif", {}


@form
def ome_with_a_companion(folder, data, size):
    save_ome_set(folder, data, size, "companion")
    return folder / "part2.ome.tif", {}


def save_micro_manager(path, data, size, position):
    """One position of two, in the layout of Micro-Manager's own writer."""
    count, depth, height, width = data.shape
    summary = {"MicroManagerVersion": "2.0", "Frames": 1, "Positions": 2, "Prefix": "worm"}
    summary |= {"Channels": count, "Slices": depth, "ChNames": PROTEINS}
    summary = json.dumps(summary | {"z-step_um": -size[0], "PixelSize_um": size[1]}).encode()
    first, pixels = 40 + len(summary), 2 * height * width
    planes, index = b"", b""
    for number, (z, channel) in enumerate(np.ndindex(depth, count)):
        at = first + len(planes)
        after = at + 162 + pixels
        tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1)]
        tags += [(262, 3, 1, 1), (273, 4, 1, at + 162), (277, 3, 1, 1), (278, 3, 1, height)]
        tags += [(279, 4, 1, pixels), (282, 5, 1, after), (283, 5, 1, after), (296, 3, 1, 3)]
        tags += [(51123, 2, 8, after + 8)]
        planes += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        planes += struct.pack("<I", after + 16 if number + 1 < depth * count else 0)
        planes += data[channel, z].astype("<u2").tobytes() + struct.pack("<II", 1, 1) + b'{"a":10}'
        index += struct.pack("<5I", channel, z, 0, position, at)
    offsets = first, 54773648, first + len(planes), 0, 0, 0, 0, 2355492, len(summary)
    index = struct.pack("<II", 3453623, depth * count) + index
    path.write_bytes(b"II*\0" + struct.pack("<9I", *offsets) + summary + planes + index)
    return path


@form
def micro_manager_second_position(folder, data, size):
    save_micro_manager(folder / "worm_MMStack_Pos0.ome.tif", data // 2, size, 0)
    return save_micro_manager(folder / "worm_MMStack_Pos1.ome.tif", data, size, 1), {}


def bare(folder, array, size, **options):
    tifffile.imwrite(folder / "w.tif", array, **options)
    return folder / "w.tif", {"voxel_size_um": size, "channels": ROLES}


@form
def bare_channels_first(folder, data, size):
    return bare(folder, data, size)


@form
def bare_channels_second(folder, data, size):
    return bare(folder, data.swapaxes(0, 1), size, photometric="rgb", planarconfig="separate")


@form
def bare_channels_last(folder, data, size):
    return bare(folder, np.moveaxis(data, 0, -1), size, photometric="minisblack")


@form
def bare_channels_as_samples(folder, data, size):
    return bare(folder, np.moveaxis(data, 0, -1), size, photometric="rgb", metadata=None)


@form
def axes_named_xyzc(folder, data, size):
    return bare(folder, data.T, size, photometric="minisblack", metadata={"axes": "XYZC"})


@form
def axes_given_by_the_user(folder, data, size):
    path, said = bare(folder, data.transpose(2, 3, 1, 0), size, photometric="minisblack")
    return path, said | {"axes": "YXZC"}


@form
def file_a_channel_by_name(folder, data, size):
    for name, volume in zip(PROTEINS, data, strict=True):
        save_imagej(folder / f"gfp-strain 7_{name}.tif", volume[None], size, names=None)
    return folder, {}


@form
def file_a_channel_as_fiji_splits(folder, data, size):
    for number, volume in enumerate(data, 1):
        save_imagej(folder / f"C{number}-worm 2.tif", volume[None], size, names=None)
    return folder, {"channels": ROLES}


@form
def file_a_slice(folder, data, size):
    for z in range(data.shape[1]):
        save_imagej(folder / f"worm 3_{z + 1}.TIF", data[:, z : z + 1], size)
    return folder, {}


@form
def file_a_plane(folder, data, size):
    for channel, z in np.ndindex(data.shape[:2]):
        tifffile.imwrite(folder / f"Series001_z{z}_ch{channel:02}.tif", data[channel, z])
    (folder / "._Series001_z0_ch00.tif").write_bytes(b"macOS")
    return folder, {"voxel_size_um": size, "channels": ROLES}


@form
def subfolder_a_channel(folder, data, size):
    for channel, z in np.ndindex(data.shape[:2]):
        (folder / PROTEINS[channel]).mkdir(exist_ok=True)
        tifffile.imwrite(folder / PROTEINS[channel] / f"img{z:03}.tif", data[channel, z])
    return folder, {"voxel_size_um": size}


def save_bio_formats(path, pages, whole_shape):
    """Part of a split export: it has the whole stack's header, and its last page points on."""
    count, depth = whole_shape[:2]
    header = f"ImageJ=\nhyperstack=true\nimages={count * depth}\nchannels={count}\nslices={depth}"
    with tifffile.TiffWriter(path) as tiff:
        for page in pages:
            tiff.write(page, description=header, software="OME Bio-Formats 7.3.1", metadata=None)
    with tifffile.TiffFile(path) as tiff:
        pointer = tiff.pages.next_page_offset
    with path.open("r+b") as file:
        file.seek(pointer)
        file.write(struct.pack("<I", path.stat().st_size))


@form
def bio_formats_by_channel(folder, data, size):
    for channel, volume in enumerate(data):
        save_bio_formats(folder / f"worm_C{channel}.tif", volume, data.shape)
    return folder, {"voxel_size_um": size, "channels": ROLES}


@form
def bio_formats_by_slice(folder, data, size):
    for z in range(data.shape[1]):
        save_bio_formats(folder / f"worm_Z{z}.tif", data[:, z], data.shape)
    return folder, {"voxel_size_um": size, "channels": ROLES}


@form
def bio_formats_by_plane(folder, data, size):
    for channel, z in np.ndindex(data.shape[:2]):
        save_bio_formats(folder / f"worm_Z{z}_C{channel}.tif", [data[channel, z]], data.shape)
    return folder, {"voxel_size_um": size, "channels": ROLES}


def tinted(data):
    """(channel, z, y, x, RGB): each channel in its display colour."""
    tints = np.array([[1, 0, 0], [0, 1, 0], [0, 0.5, 1], [1, 1, 1]])
    return (data[..., None] * tints[:, None, None, None]).round().astype(data.dtype)


@form
def tinted_planes_beside_an_overlay(folder, data, size):
    pictures = tinted(data)
    for z in range(data.shape[1]):
        tifffile.imwrite(folder / f"Series001_z{z:02}.tif", pictures[:, z].max(axis=0))
        for channel, picture in enumerate(pictures[:, z]):
            tifffile.imwrite(folder / f"Series001_z{z:02}_ch{channel:02}.tif", picture)
    return folder, {"voxel_size_um": size, "channels": ROLES}


@form
def tinted_file_a_channel(folder, data, size):
    for name, pictures in zip(PROTEINS, tinted(data), strict=True):
        tifffile.imwrite(folder / f"worm_{name}.tif", pictures, photometric="rgb", metadata=None)
    return folder, {"voxel_size_um": size}


def save_pages(path, planes, **options):
    tifffile.imwrite(path, planes.reshape(-1, *planes.shape[2:]), metadata=None, **options)
    return path


@form
def pages_with_channels_alternating(folder, data, size):
    path = save_pages(folder / "w.tif", data.swapaxes(0, 1))
    return path, {"voxel_size_um": size, "channels": ROLES, "axes": "ZC4YX"}


@form
def tinted_pages_channel_after_channel(folder, data, size):
    path = save_pages(folder / "w.tif", tinted(data), photometric="rgb", compression="zlib")
    return path, {"voxel_size_um": size, "channels": ROLES, "axes": "c4zyx"}


def save_czi(path, data, size, compression=None, skip=None):
    czi = pytest.importorskip("pylibCZIrw.czi")

    with czi.create_czi(str(path), compression_options=compression) as file:
        for channel, z in np.ndindex(data.shape[:2]):
            if (channel, z) != skip:
                file.write(data[channel, z], location=(-7, 30), plane={"C": channel, "Z": z})
        z, y, x = (length * 1e-6 for length in size)
        names = dict(enumerate(PROTEINS))
        file.write_metadata(channel_names=names, scale_x=x, scale_y=y, scale_z=z)
    return path


@form
def czi_plain(folder, data, size):
    return save_czi(folder / "tête 1.CZI", data, size), {}


@form
def czi_zstd(folder, data, size):
    return save_czi(folder / "w.czi", data, size, "zstd1:ExplicitLevel=1"), {}


def save_lif(path, stacks, size):
    """No library writes LIF; this is its published container around LAS X's elements."""
    count, depth, height, width = stacks[0].shape
    plane = 2 * height * width
    channels = "".join(
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" NameOfMeasuredQuantity="" '
        f'Min="0" Max="1" Unit="" LUTName="" IsLUTInverted="0" BytesInc="{n * plane}" BitInc="0"/>'
        for n in range(count)
    )
    axes = zip((3, 2, 1), (depth, height, width), size, (count * plane, 2 * width, 2), strict=True)
    dimensions = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{n}" Origin="0" '
        f'Length="{(n - 1) * um * 1e-6}" Unit="m" BitInc="0" BytesInc="{stride}"/>'
        for number, n, um, stride in axes
    )
    scans = "".join(
        f'<ATLConfocalSettingDefinition><AotfList><Aotf><LaserLineSetting LaserLine="{laser}" '
        'IntensityDev="5"/></Aotf></AotfList><DetectorList><Detector Channel="1" IsActive="0"/>'
        '<Detector Channel="2" IsActive="1"/></DetectorList><Spectro><MultiBand Channel="2" '
        f'LeftWorld="{nm - 25}" RightWorld="{nm + 25}"/></Spectro></ATLConfocalSettingDefinition>'
        for laser, nm in (LIGHT_NM[channel] for channel in BY_LASER)
    )
    series = "".join(
        f'<Element Name="Series001"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
        f'<Dimensions>{dimensions}</Dimensions></ImageDescription><Attachment Name="Hardware">'
        f"<LDM_Block_Sequential_List>{scans}</LDM_Block_Sequential_List></Attachment></Image></Data>"
        f'<Memory Size="{data.nbytes}" MemoryBlockID="Mem_{n}"/></Element>'
        for n, data in enumerate(stacks)
    )
    xml = f'<Element Name="w"><Children>{series}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{xml}</LMSDataContainerHeader>'
    content = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    for n, data in enumerate(stacks):
        content += struct.pack("<IIBQBI", 0x70, 24, 0x2A, data.nbytes, 0x2A, 5)
        content += f"Mem_{n}".encode("utf-16-le")
        content += data[BY_LASER].swapaxes(0, 1).astype("<u2").tobytes()
    path.write_bytes(content)
    return path


@form
def lif_sequential_scan(folder, data, size):
    return save_lif(folder / "w.lif", [data], size), {}


@form
def lif_second_series_of_one_name(folder, data, size):
    return save_lif(folder / "w.lif", [data // 2, data], size), {"scene": 1}


def save_nwb(path, array, size, names, rgbw, marks=(), location="head"):
    """As the DANDI files were made. `names` are (protein, (excitation, emission)) in order."""
    import ndx_multichannel_volume as ndx
    import pynwb

    nwb = pynwb.NWBFile("test", "worm", datetime(2024, 1, 1, tzinfo=UTC))
    codes = [f"{laser}-{centre}-50m" for _, (laser, centre) in names]
    channels = [
        ndx.OpticalChannelPlus(
            name=name,
            description=code,
            excitation_lambda=float(laser),
            excitation_range=[laser - 1.0, laser + 1.0],
            emission_lambda=float(centre),
            emission_range=[centre - 25.0, centre + 25.0],
        )
        for (name, (laser, centre)), code in zip(names, codes, strict=True)
    ]
    volume = ndx.ImagingVolume(
        name="NeuroPALImVol",
        optical_channel_plus=channels,
        order_optical_channels=ndx.OpticalChannelReferences(
            name="order_optical_channels", channels=codes
        ),
        description="NeuroPAL",
        device=nwb.create_device("microscope"),
        location=location,
        grid_spacing=list(size[::-1]),
        grid_spacing_unit="micrometers",
        reference_frame="worm",
    )
    nwb.add_imaging_plane(volume)
    nwb.add_acquisition(
        ndx.MultiChannelVolume(
            name="NeuroPALImageRaw",
            description="raw",
            RGBW_channels=rgbw,
            data=array,
            imaging_volume=volume,
        )
    )
    if marks:
        table = pynwb.ophys.PlaneSegmentation("centres", volume, "NeuroPALNeurons")
        for xyz, _ in marks:
            table.add_roi(voxel_mask=[[*xyz, 1.0]])
        table.add_column("ID_labels", "names", data=[list(name) for _, name in marks], index=True)
        module = nwb.create_processing_module("NeuroPAL", "marks")
        module.add(pynwb.ophys.ImageSegmentation(table, "NeuroPALSegmentation"))
    with pynwb.NWBHDF5IO(path, "w") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ImagingVolume .* is missing")  # The extension's own.
        file.write(nwb)
    return path


def dandi_names(order=BY_LASER):
    return [(PROTEINS[channel], LIGHT_NM[channel]) for channel in order]


@form
def nwb_as_on_dandi(folder, data, size):
    array = data[BY_LASER].T.astype("u8")
    return save_nwb(folder / "w.nwb", array, size, dandi_names(), [3, 1, 0, 2]), {}


@form
def nwb_as_from_matlab(folder, data, size):
    array = data[BY_LASER].swapaxes(2, 3)
    return save_nwb(folder / "w.nwb", array, size, dandi_names(), [4, 2, 1, 3]), {}


@form
def nwb_as_the_leifer_lab_writes(folder, data, size):
    """ndx-microscopy's layout, with (depth, channel, row, column) and no size of a pixel."""
    with h5py.File(folder / "w.nwb", "w") as file:
        image = file.create_group("acquisition/NeuroPALImaging")
        image.attrs["neurodata_type"] = "VariableDepthMultiChannelMicroscopyVolume"
        image.create_dataset("data", data=data[BY_LASER].swapaxes(0, 1), compression="gzip")
        image["depth_per_frame_in_um"] = 40 - size[0] * np.arange(data.shape[1])
        image["imaging_space"] = file.create_group("general/NeuroPALImagingSpace")
        links = image.create_dataset("optical_channels", (4,), h5py.ref_dtype)
        for place, name in enumerate(["mtagBFP2", "CyOFP1.5", "tagRFP-T", "mNeptune2.5"]):
            file[f"general/{name}Filter/indicator"] = name
            links[place] = file[f"general/{name}Filter"].ref
    return folder / "w.nwb", {"voxel_size_um": size}


def neuropal_id(data, size, **worm):
    unset = {"DIC": np.nan, "GFP": np.zeros((0, 0))}
    return {
        "version": 1.8,
        "data": data[BY_LASER].transpose(2, 3, 1, 0),
        "info": {"scale": np.array([size[::-1]]).T, "RGBW": np.array([1.0, 2, 3, 4]), **unset},
        "prefs": {"RGBW": np.array([4.0, 2, 1, 3]), **unset},
        "worm": {"body": "Head", "sex": "XX", "notes": "", **worm},
    }


def save_mat(path, variables, version):
    if version == "7":
        from scipy.io import savemat

        savemat(path, variables, do_compression=True)
    else:
        from hdf5storage import savemat

        savemat(str(path), variables, store_python_metadata=False)
    return path


@form
def mat_v7(folder, data, size):
    return save_mat(folder / "w.mat", neuropal_id(data, size), "7"), {}


@form
def mat_v73(folder, data, size):
    return save_mat(folder / "w.mat", neuropal_id(data, size), "7.3"), {}
