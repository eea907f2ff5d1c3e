"""Files as instruments wrote them, against each library's own whole-file reading."""

import numpy as np
import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import read_info, read_stack

SWEEP, MOSAIC = "LeicaLASX_wavelength-sweep_example.lif", "S3_1Pos_2Mosaic_T2_Z3_CH2_sm.czi"
DIVISION = "CellDivision_T3_Z5_CH2_X240_Y170"
# Shape, (z, x) voxel size, scenes and times.
OPENS = {
    "xyzc_16bit__spots.tif": ((2, 17, 88, 89), (0.4, 0.094), 1, 1),
    "multi-channel-z-series.ome.tif": ((3, 5, 167, 439), None, 1, 1),
    "xyz__multiple_images.czi": ((1, 2, 251, 251), (0.3, 0.196), 2, 1),
    f"{DIVISION}.czi": ((2, 5, 170, 240), (0.32, 0.091), 1, 3),
    f"{DIVISION}_comp1.czi": ((2, 5, 170, 240), None, 1, 3),  # Its header's sizes are all 0.
    MOSAIC: ((2, 3, 122, 295), (1, 1.6), 3, 2),
    "cluster.nd2": ((2, 10, 31, 38), (0.5, 0.168), 1, 3),
    "xz-example.lif": ((2, 128, 23, 128), (0.140, 0.140), 3, 1),
    SWEEP: ((10, 11, 64, 64), (0.5, 0.105), 3, 2),
}
REFUSED = [
    ("181003_multi_pos_time_course_1_MMStack.ome.tif", None, "no z axis"),
    ("example-multichannel.nd2", None, "no z axis"),
    ("xz-example.lif", 0, "no y axis"),
    (SWEEP, 1, "no z axis"),
]


@pytest.fixture
def folder(shared):
    return shared / "data/microscope"


def pixels(path, **which):
    return read_stack(path, voxel_size_um=(1, 1, 1), channels={"white": 1}, **which).data


def test_every_file_is_covered(folder):
    assert {file.name for file in folder.iterdir()} == {*OPENS, *(name for name, *_ in REFUSED)}


@pytest.mark.parametrize("name", OPENS)
def test_opens(name, folder):
    shape, size, scenes, times = OPENS[name]
    info = read_info(folder / name)
    assert (info.shape_czyx, len(info.scenes), info.times) == (shape, scenes, times)
    assert (info.voxel_size_um and info.voxel_size_um[::2]) == pytest.approx(size, abs=5e-4)
    assert pixels(folder / name).shape == shape


@pytest.mark.parametrize(("name", "scene", "reason"), REFUSED)
def test_is_refused_for_its_true_reason(name, scene, reason, folder):
    with pytest.raises(InputError, match=reason):
        read_info(folder / name, scene=scene)


def test_pixels(folder):
    import liffile
    import nd2
    import tifffile

    spots, cluster, xz = (
        folder / n for n in ("xyzc_16bit__spots.tif", "cluster.nd2", "xz-example.lif")
    )
    same = np.testing.assert_array_equal
    same(pixels(spots), tifffile.imread(spots).swapaxes(0, 1))
    same(pixels(cluster, time=2), nd2.imread(cluster)[2].swapaxes(0, 1))
    same(pixels(xz), liffile.imread(xz, 1).transpose(1, 2, 0, 3))
    same(pixels(folder / SWEEP, time=1), liffile.imread(folder / SWEEP, 2)[1])
    plain, zstd = (folder / f"{DIVISION}{ending}.czi" for ending in ("", "_comp1"))
    same(pixels(zstd, time=1), pixels(plain, time=1))
    assert (pixels(plain, time=1) != pixels(plain)).any()


def test_scenes_of_a_mosaic(folder):
    assert read_info(folder / MOSAIC).scenes == ("TR1", "P1", "TR2")
    single = pixels(folder / MOSAIC, scene=1)
    assert single.shape == (2, 3, 64, 64)
    assert single.all()
