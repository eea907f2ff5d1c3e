"""More forms, as in `forms`: those of MetaMorph, Micro-Manager, Zeiss LSM, Imaris and OME-Zarr."""

import json
import shutil
import struct

import h5py
import imagecodecs
import numpy as np
import tifffile

from tests.io.stacks.forms import BY_LASER, LIGHT_NM, PROTEINS, form


def save_metaseries(path, volume, size, name):
    with tifffile.TiffWriter(path) as tiff:
        for z, plane in enumerate(volume):
            stated = {f"spatial-calibration-{axis}": size[1] for axis in "xy"}
            stated |= {"spatial-calibration-state": "on", "spatial-calibration-units": "um"}
            stated |= {"z-position": 90 - z * size[0], "_IllumSetting_": name}
            lines = "".join(
                f'<prop id="{k}" type="string" value="{v}"/>' for k, v in stated.items()
            )
            text = f"<MetaData><PlaneInfo>{lines}</PlaneInfo></MetaData>"
            tiff.write(plane, description=text, software="MetaSeries", metadata=None)


def save_stk(path, volume, size, name):
    """One page's tags, for all the planes, which lie back to back."""
    depth, height, width = volume.shape
    pixel = 8 + volume.nbytes
    unit, title = pixel + 8, pixel + 16
    extra = struct.pack("<III4sI", round(size[1] * 1000), 1000, 3, b"um", len(name) + 1)
    extra += name.encode().ljust(32, b"\0")
    listed = pixel + len(extra)
    extra += struct.pack("<10I", 3, 1, 4, pixel, 5, pixel, 6, unit, 7, title)
    extra += struct.pack("<6I", round(size[0] * 1000), 1000, 2460000, 1, 2460000, 1) * depth
    tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1)]
    tags += [(262, 3, 1, 1), (273, 4, 1, 8), (278, 4, 1, height), (279, 4, 1, 2 * height * width)]
    tags += [(33628, 4, 5, listed), (33629, 5, depth, listed + 40)]
    page = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
    start = b"II*\0" + struct.pack("<I", pixel + len(extra))
    path.write_bytes(start + volume.astype("<u2").tobytes() + extra + page + bytes(4))


def save_metamorph(folder, stages, size, waves=PROTEINS, suffix="TIF", base="worm"):
    """`stages` has the volume of each wavelength, for each stage position. Returns the .nd."""
    plan = {"NDInfoFile": "Version 2.0", "DoTimelapse": "FALSE", "DoWave": "TRUE"}
    plan |= {"DoStage": str(len(stages) > 1).upper(), "NStagePositions": len(stages)}
    plan |= {f"Stage{n + 1}": f'"worm {n + 1}"' for n in range(len(stages))}
    plan |= {f"WaveName{n}": f'"{wave}"' for n, wave in enumerate(waves, 1)}
    plan |= {"NWavelengths": len(waves), "DoZSeries": "TRUE", "ZStepSize": size[0]}
    plan |= {"NZSteps": max(map(len, stages[0]))}
    lines = "".join(f'"{key}", {value}\r\n' for key, value in plan.items())
    (folder / f"{base}.nd").write_bytes(f'{lines}"EndFile"\r\n'.encode())
    for stage, volumes in enumerate(stages, 1):
        for number, (wave, volume) in enumerate(zip(waves, volumes, strict=True), 1):
            stem, place = f"{base}_w{number}{wave}", f"_s{stage}" * (len(stages) > 1)
            save = save_stk if suffix == "stk" else save_metaseries
            save(folder / f"{stem}{place}.{suffix}", volume, size, wave)
            tifffile.imwrite(folder / f"{stem}_thumb{place}.TIF", volume[0, ::4, ::4])
    return folder / f"{base}.nd"


@form
def metamorph_second_stage_by_laser(folder, data, size):
    stages = [data[BY_LASER] // 2, data[BY_LASER]]
    save_metamorph(folder, stages, size, ["405", "488", "561", "640"])
    return folder, {"scene": 1}


@form
def metamorph_stk(folder, data, size):
    save_metamorph(folder, [data], size, suffix="stk")
    return folder, {}


@form
def metamorph_without_its_nd(folder, data, size):
    save_metamorph(folder, [data], size).unlink()
    return folder, {}


def save_separate_files(folder, volumes, size, names=PROTEINS, version=2, position=0):
    """As after an interrupted acquisition, the JSON is left unclosed."""
    folder.mkdir()
    entries = {"Summary": {"ChNames": names, "Slices": max(map(len, volumes)), "z-step_um": 0}}
    for channel, volume in enumerate(volumes):
        for z, plane in enumerate(volume):
            name = f"img_channel{channel:03}_position{position:03}_time000000000_z{z:03}.tif"
            key = f"Metadata-{folder.name}/{name}"
            if version == 1:
                name, key = (
                    f"img_000000000_{names[channel]}_{z:03}.tif",
                    f"FrameKey-0-{channel}-{z}",
                )
            tifffile.imwrite(folder / name, plane)
            entries[key] = {"PixelSizeUm": size[1], "ZPositionUm": 7 + z * size[0]}
    (folder / "metadata.txt").write_text(json.dumps(entries, indent=1)[:-1], "utf-8")
    return folder


@form
def micro_manager_2_separate_files(folder, data, size):
    save_separate_files(folder / "Pos9", data // 2, size)
    save_separate_files(folder / "Pos10", data, size, position=1)
    return folder, {"scene": 1}


@form
def micro_manager_1_separate_files(folder, data, size):
    return save_separate_files(folder / "Pos0", data, size, version=1), {}


def save_ndtiff(folder, positions, size, names=PROTEINS):
    """Each position goes into a file of its own, as when the first reaches 4 GB."""
    index = b""
    for position, volumes in enumerate(positions):
        name = f"worm_NDTiffStack{f'_{position}' * bool(position)}.tif"
        summary = json.dumps({"PixelSize_um": size[1]}).encode()
        content = b"II*\0" + struct.pack(
            "<6I", 28 + len(summary), 483729, 3, 3, 2355492, len(summary)
        )
        content += summary
        planes = [(c, z, p) for c, volume in enumerate(volumes) for z, p in enumerate(volume)]
        for number, (channel, z, plane) in enumerate(planes, 1):
            (height, width), at = plane.shape, len(content) + 102
            about = json.dumps({"ZPosition_um_Intended": z * size[0]}).encode().ljust(60)
            end = at + plane.nbytes
            tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (262, 3, 1, 1)]
            tags += [(273, 4, 1, at), (278, 4, 1, height), (279, 4, 1, plane.nbytes)]
            tags += [(51123, 2, 60, end)]
            content += struct.pack("<H", 8) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
            content += struct.pack("<I", (end + 60) * (number < len(planes)))
            content += plane.astype("<u2").tobytes() + about
            axes = json.dumps({"z": z - 5, "channel": names[channel], "position": position})
            index += b"".join(struct.pack("<I", len(text)) + text.encode() for text in (axes, name))
            index += struct.pack("<8I", at, width, height, 1, 0, end, 60, 0)
        (folder / name).write_bytes(content)
    (folder / "NDTiff.index").write_bytes(index)
    return folder


@form
def ndtiff_second_position(folder, data, size):
    return save_ndtiff(folder, [data // 2, data], size), {"scene": 1}


@form
def lsm_by_wavelength(folder, data, size):
    """Only the lasers of its tracks tell green from white."""

    def entry(code, value=None):
        return (
            struct.pack("<III", code, 0, 0)
            if value is None
            else struct.pack("<IIId", code, 5, 8, value)
        )

    def block(code, *contents):
        return entry(code) + b"".join(contents) + entry(0xFFFFFFFF)

    light = [LIGHT_NM[channel] for channel in BY_LASER]
    detectors = block(0x60000000, block(0x70000000))
    lasers = (block(0x80000000, block(0x90000000, entry(0x90000003, nm))) for nm, _ in light)
    scan = block(0x10000000, block(0x20000000, *(block(0x40000000, detectors, x) for x in lasers)))
    bands = struct.pack("<i8d", 4, *((nm + side) * 1e-9 for _, nm in light for side in (-20, 20)))
    header = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    header["MagicNumber"], header["StructureSize"] = 67127628, header.nbytes
    header["DimensionChannels"], header["DimensionZ"] = data.shape[:2]
    header["DimensionY"], header["DimensionX"] = data.shape[2:]
    header["DimensionTime"] = header["DimensionP"] = header["DimensionM"] = 1
    for axis, um in zip("ZYX", size, strict=True):
        header[f"VoxelSize{axis}"] = um * 1e-6
    path = folder / "w.lsm"
    for _ in range(2):  # The first round shows where the file ends.
        with tifffile.TiffWriter(path) as tiff:
            for planes in data[BY_LASER].swapaxes(0, 1):
                options = {"metadata": None, "planarconfig": "separate"}
                tag = (34412, "B", header.nbytes, header.tobytes(), True)
                tiff.write(planes, photometric="minisblack", extratags=[tag], **options)
                tiff.write(np.zeros((3, 4, 4), "u1"), photometric="rgb", subfiletype=1, **options)
        header["OffsetChannelWavelength"] = path.stat().st_size
        header["OffsetScanInformation"] = path.stat().st_size + len(bands)
    path.write_bytes(path.read_bytes() + bands + scan)
    return path, {}


def save_imaris(path, times, size, channels, lz4=False):
    """`channels` are each one's attributes. The arrays are padded to whole chunks."""

    def describe(group, **attributes):
        for key, value in attributes.items():
            group.attrs[key] = np.frombuffer(str(value).encode(), "S1")

    chunks = (8, 16, 16)
    with h5py.File(path, "w") as file:
        for time, volumes in enumerate(times):
            for number, volume in enumerate(volumes):
                group = file.create_group(
                    f"DataSet/ResolutionLevel 0/TimePoint {time}/Channel {number}"
                )
                describe(
                    group, **dict(zip([f"ImageSize{a}" for a in "ZYX"], volume.shape, strict=True))
                )
                padded = np.pad(
                    volume, [(0, -n % c) for n, c in zip(volume.shape, chunks, strict=True)]
                )
                if not lz4:
                    group.create_dataset("Data", data=padded, chunks=chunks, compression="gzip")
                    continue
                options = {"compression": 32004, "shuffle": True, "allow_unknown_filter": True}
                array = group.create_dataset("Data", padded.shape, "<u2", chunks=chunks, **options)
                for box in array.iter_chunks():
                    shuffled = padded[box].reshape(-1, 1).view("u1").T.tobytes()
                    packed = bytes(imagecodecs.lz4h5_encode(shuffled))
                    array.id.write_direct_chunk([side.start for side in box], packed)
        image = file.create_group("DataSetInfo/Image")
        describe(image, Unit="nm")
        for n, axis, length, um in zip((2, 1, 0), "ZYX", times[0][0].shape, size, strict=True):
            describe(
                image, **{axis: length, f"ExtMin{n}": -70, f"ExtMax{n}": 1e3 * length * um - 70}
            )
        for number, attributes in enumerate(channels):
            describe(file.create_group(f"DataSetInfo/Channel {number}"), **attributes)
    return path


@form
def imaris_second_time(folder, data, size):
    channels = [{"Name": name} for name in PROTEINS]
    return save_imaris(folder / "w.ims", [data // 2, data], size, channels), {"time": 1}


@form
def imaris_lz4_by_wavelength(folder, data, size):
    channels = [
        {"Name": "(name not specified)", "LSMExcitationWavelength": laser}
        | {"LSMEmissionWavelength": f"{emission} nm"}
        for laser, emission in LIGHT_NM
    ]
    return save_imaris(folder / "w.ims", [data], size, channels, lz4=True), {}


def save_zarr(
    path, array, letters, size, version="0.4", names=PROTEINS, unit="micrometer", chunks=None
):
    import tensorstore

    sharded = version == "0.5" and not chunks
    chunks = chunks or [{"z": 5, "y": 64, "x": 64}.get(letter, 1) for letter in letters]
    driver = "zarr3" if version == "0.5" else "zarr"
    spec = {"driver": driver, "kvstore": {"driver": "file", "path": (path / "s0").as_posix()}}
    layout = tensorstore.ChunkLayout(read_chunk_shape=chunks, write_chunk_shape=chunks)
    if version == "0.5":
        spec["metadata"] = {"codecs": [{"name": "zstd"}]} if not sharded else {}
    if sharded:
        layout = tensorstore.ChunkLayout(
            read_chunk_shape=chunks, write_chunk_shape=[2 * n for n in chunks]
        )
    options = {"create": True, "dtype": array.dtype, "shape": array.shape, "fill_value": 0}
    tensorstore.open(spec, chunk_layout=layout, **options).result().write(array).result()
    lengths = dict(zip("zyx", size, strict=True))
    kinds = {"t": {"type": "time"}, "c": {"type": "channel"}}
    axes = [{"name": a, **kinds.get(a, {"type": "space", "unit": unit})} for a in letters]
    scale = {"type": "scale", "scale": [lengths.get(letter, 1) for letter in letters]}
    attributes = {
        "multiscales": [
            {"axes": axes, "datasets": [{"path": "s0", "coordinateTransformations": [scale]}]}
        ],
        "omero": {"channels": [{"label": name} for name in names]},
    }
    if version == "0.5":
        group = {"zarr_format": 3, "node_type": "group", "attributes": {"ome": attributes}}
        (path / "zarr.json").write_text(json.dumps(group), "utf-8")
    else:
        (path / ".zgroup").write_text('{"zarr_format": 2}', "utf-8")
        (path / ".zattrs").write_text(json.dumps(attributes), "utf-8")
    return path


@form
def ome_zarr_0_4(folder, data, size):
    return save_zarr(folder / "tête.ome.zarr", data[None], "tczyx", size), {}


@form
def ome_zarr_0_5_in_nm(folder, data, size):
    nm = [1000 * um for um in size]
    return save_zarr(folder / "w", data.swapaxes(0, 1), "zcyx", nm, "0.5", unit="nanometer"), {}


@form
def ome_zarr_collection_zipped(folder, data, size):
    for name, array in (("9", data // 2), ("10", data)):
        save_zarr(folder / "w.zarr" / name, array, "czyx", size)
    shutil.make_archive(str(folder / "w.zarr"), "zip", folder, "w.zarr")
    return folder / "w.zarr.zip", {"scene": 1}
