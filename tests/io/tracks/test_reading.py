import json

import h5py
import numpy as np
import pytest
import tifffile

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.tracks import read_tracks, table
from napari_sinkhorn_seg.io.tracks.volumes import movie_of, read_volume

SIZE_UM = (2.0, 0.5, 0.25)
SHAPE = (6, 20, 40)
NUMBERS = [3, 7, 12]
# Time, track, and x, y, z in voxels. Track 7 is lost at the second time.
VOXELS = np.array([[[4, 5, 1], [20, 9, 2], [30, 14, 4]], [[5, 6, 1], [0, 0, 0], [32, 15, 3]]])
ROWS = [(t, NUMBERS[n], *VOXELS[t, n]) for t in (0, 1) for n in (2, 1, 0) if VOXELS[t, n].any()]


def check(tracks):
    assert tracks.ids == ("3", "7", "12")
    assert (tracks.time.tolist(), tracks.track.tolist()) == ([0, 0, 0, 1, 1], [0, 1, 2, 0, 2])
    expected = VOXELS[tracks.time, tracks.track] * SIZE_UM[::-1]
    np.testing.assert_allclose(tracks.xyz_um, expected, atol=1e-4)


def written(path, header, row, encoding="utf-8"):
    lines = [
        row.format(t=t, n=n, x=x, y=y, z=z, X=x / 4, Y=y / 2, Z=z * 2) for t, n, x, y, z in ROWS
    ]
    path.write_text("\n".join([header, *lines, ""]), encoding)
    return path


def label_volumes():
    volumes = np.zeros((2, *SHAPE), np.uint16)
    for t, number, x, y, z in ROWS:
        volumes[t, z, y - 1 : y + 2, x - 1 : x + 2] = number
    return volumes


@pytest.fixture(params=["small", "large"])
def either_size(request, monkeypatch):
    """A large table is read in parts, and by a quicker way."""
    if request.param == "large":
        monkeypatch.setattr(table, "_SMALL_BYTES", 10)
        monkeypatch.setattr(table, "_ROWS_AT_A_TIME", 2)


TRACKMATE = (
    "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
    "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame\n"
    "Label,Spot ID,Track ID,Quality,X,Y,Z,T,Frame\n"
    ",,,(quality),({0}),({0}),({0}),(sec),\n"
    "ID1,1,,9.0,1.0,1.0,1.0,0.0,0"
)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("header", "row", "size", "encoding"),
    [
        ("t,track,x_um,y_um,z_um\n0,-1,1,1,1\n1,7,,,", "{t},{n},{X},{Y},{Z}", None, "utf-8"),
        ("Track ID\tFrame\tZ (µm)\tY (µm)\tX (µm)", "{n}\t{t}\t{Z}\t{Y}\t{X}", None, "utf-16"),
        ("track;t;x_px;y_px;z_px", "{n};{t};{x},0;{y},0;{z},0", SIZE_UM, "utf-8-sig"),
        ("track_id,t,z,y,x", "{n}.0,{t},{z},{y},{x}", SIZE_UM, "utf-8"),
        (TRACKMATE.format("µm"), "ID{x},{x},{n},5.5,{X},{Y},{Z},{t}.5,{t}", None, "cp1252"),
        (TRACKMATE.format("pixel"), "ID{x},{x},{n},5.5,{x},{y},{z},{t}.5,{t}", SIZE_UM, "utf-8"),
    ],
    ids=["ours", "tabs", "decimal commas", "napari", "TrackMate", "TrackMate in pixels"],
)
def test_tables(tmp_path, either_size, header, row, size, encoding):
    check(read_tracks(written(tmp_path / "tracks.csv", header, row, encoding), size))


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("track,t,x_px,y_px,z_px", "{n},{t},{x},{y},{z}", "voxel size"),
        ("track,t,x_um,y_um", "{n},{t},{x},{y}", "no column z_um"),
        ("t,x_um,y_um,z_um", "{t},{x},{y},{z}", "no column track"),
        ("track,x_um,y_um,z_um", "{n},{x},{y},{z}", "several positions at one time"),
        ("track,t,x_um,y_um,z_um", "{n},{t},{x}a,{y},{z}", 'row 2: x_um "30a" is not a number'),
        ("track,t,x_um,y_um,z_um", "-1,{t},{x},{y},{z}", "No track has a position"),
    ],
)
def test_bad_tables(tmp_path, either_size, header, row, message):
    with pytest.raises(InputError, match=message):
        read_tracks(written(tmp_path / "tracks.csv", header, row))


def test_one_row_a_track_keeps_its_text_and_order(tmp_path):
    path = tmp_path / "tracks.csv"
    path.write_text("track,t,x,y,z\n010,4,1,2,3\nleft 2,9,4,5,6\n9,1,7,8,9\n")
    with pytest.warns(UserWarning, match="was read as µm"):
        tracks = read_tracks(path)
    assert (tracks.ids, tracks.counts.tolist()) == (("010", "left 2", "9"), [3])


def test_label_images(tmp_path):
    path, volumes = tmp_path / "labels.tif", label_volumes()
    metadata = {"axes": "TZYX", "spacing": 2.0, "unit": "um"}
    tifffile.imwrite(path, volumes, imagej=True, resolution=(4, 2), metadata=metadata)
    check(tracks := read_tracks(path))
    assert read_volume(path, tracks, 1).values[3, 15, 32] == 1
    np.save(tmp_path / "labels.npy", volumes)
    check(read_tracks(tmp_path / "labels.npy", SIZE_UM))
    tifffile.imwrite(path, volumes[0])
    with pytest.raises(InputError, match="voxel size"):
        read_tracks(path)
    np.testing.assert_allclose(read_tracks(path, SIZE_UM).xyz_um, VOXELS[0] * SIZE_UM[::-1])
    tifffile.imwrite(path, volumes[0] + 100)
    with pytest.raises(InputError, match="Give the masks, not the image"):
        read_tracks(path, SIZE_UM)


def test_zephir(tmp_path):
    t, number, *xyz = np.array(ROWS).T
    with h5py.File(tmp_path / "annotations.h5", "w") as file:
        file.update({"t_idx": t, "worldline_id": number})
        for axis, values, length in zip("xyz", xyz, SHAPE[::-1], strict=True):
            file[axis] = (values + 0.5) / length
    with pytest.raises(InputError, match=r"metadata\.json"):
        read_tracks(tmp_path, SIZE_UM)
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["data"] = label_volumes()[:, None]
    check(tracks := read_tracks(tmp_path, SIZE_UM))
    assert read_volume(movie_of(tracks), tracks, 1).values[3, 15, 32] == 1
    (tmp_path / "data.h5").unlink()
    shape = dict(zip(("shape_z", "shape_y", "shape_x"), SHAPE, strict=True))
    (tmp_path / "metadata.json").write_text(json.dumps(shape))
    check(read_tracks(tmp_path / "metadata.json", SIZE_UM))
    with pytest.raises(InputError, match="voxel size"):
        read_tracks(tmp_path / "annotations.h5")


def test_real_zephir_files_agree_with_their_csv_copy(shared):
    folder = shared / "data" / "recordings" / "zephir_example"
    tracks, copy = (read_tracks(path, SIZE_UM) for path in (folder, folder / "annotations.csv"))
    assert (len(tracks.ids), len(tracks.times), tracks.ids) == (23, 512, copy.ids)
    np.testing.assert_allclose(tracks.xyz_um, copy.xyz_um, atol=1e-3)
    assert tracks.xyz_um[0] == pytest.approx((60.17, 36.23, 22.10), abs=0.01)


@pytest.mark.parametrize("kind", ["centres", "masks", "label images"])
def test_nwb(tmp_path, kind):
    path, voxel = tmp_path / "worm.nwb", np.dtype([*((a, "u4") for a in "xyz"), ("weight", "f4")])
    with h5py.File(path, "w") as file:
        file["acquisition/CalciumImageSeries/data"] = label_volumes().transpose(0, 3, 2, 1)[
            ..., None
        ]
    with pytest.raises(InputError, match="holds no tracks"):
        read_tracks(path)
    with h5py.File(path, "a") as file:
        group = file.create_group("processing/CalciumActivity/CalciumSeriesSegmentation")
        if kind == "label images":
            group["data"] = label_volumes().transpose(0, 3, 2, 1)
        for t in () if kind == "label images" else (0, 1):
            steps = (0,) if kind == "centres" else (-1, 1)
            mask = [(x and x + step, y, z, 1) for x, y, z in VOXELS[t] for step in steps]
            group[f"Seg_tpoint_{t}/voxel_mask"] = np.array(mask, voxel)
            group[f"Seg_tpoint_{t}/voxel_mask_index"] = np.arange(1, 4) * len(steps)
            group[f"Seg_tpoint_{t}/id"] = NUMBERS
    with pytest.raises(InputError, match="voxel size"):
        read_tracks(path)
    with h5py.File(path, "a") as file:
        file["general/optophysiology/CalciumImVol/grid_spacing"] = SIZE_UM[::-1]
    check(tracks := read_tracks(path))
    assert read_volume(movie_of(tracks), tracks, 1).values[3, 15, 32] == 1


@pytest.mark.parametrize("name", ["annotations.h5", "worm.nwb", "labels.tif", "labels.npy"])
def test_a_damaged_file_gets_one_message(tmp_path, name):
    (tmp_path / name).write_bytes(b"not what its name says" * 9)
    with pytest.raises(InputError, match="damaged"):
        read_tracks(tmp_path / name, SIZE_UM)
