import numpy as np
import pytest
import tifffile

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.stacks.labels import read_labels

MASKS = np.zeros((12, 20, 26), "u2")
MASKS[2:4, 3:6, 4:8], MASKS[7:9, 10:14, 20:24] = 7, 60_000


@pytest.fixture
def stack(data, size):
    return Stack(data, size, Channels(0, 1, 2, 3))


def as_slices(path, masks):
    path.mkdir()
    for z, plane in enumerate(masks):
        tifffile.imwrite(path / f"mask{z}.tif", plane)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("cellpose.tif", lambda path, masks: tifffile.imwrite(path, masks, compression="zlib")),
        ("stardist.tif", lambda path, masks: tifffile.imwrite(path, masks, imagej=True)),
        ("floats.tif", lambda path, masks: tifffile.imwrite(path, masks.astype(">f4"))),
        ("spare.ome.tif", lambda path, masks: tifffile.imwrite(path, masks[None, :, None])),
        ("array.npy", lambda path, masks: np.save(path, masks.astype("i8"))),
        ("arrays.npz", lambda path, masks: np.savez(path, flows=masks + 1.5, masks=masks)),
        ("slices", as_slices),
    ],
)
def test_labels_keep_their_values(name, save, stack, tmp_path):
    save(tmp_path / name, MASKS)
    labels = read_labels(tmp_path / name, stack)
    np.testing.assert_array_equal(labels, MASKS)
    assert labels.dtype.kind in "ui" and labels.dtype.isnative


@pytest.mark.parametrize(
    ("masks", "words"),
    [
        (MASKS[:, ::2], r"is 12 × 10 × 26, but the stack is 12 × 20 × 26.*its own resolution"),
        (MASKS[0], "is 20 × 26.*in 3-D"),
        (MASKS.T, "another order"),
        (np.stack([MASKS, MASKS[..., ::-1], MASKS], -1), "not as a colour picture"),
        (MASKS / 7.5, "not whole numbers"),
        (MASKS.astype("i4") - 1, "not whole numbers from 0"),
        (np.where(MASKS == 7, np.nan, MASKS), "not whole numbers"),
        (MASKS > 0, "only one label"),
        (MASKS * 0, "no label"),
        (MASKS + 1, "no background"),
        (np.arange(MASKS.size).reshape(MASKS.shape), "6,239 different values"),
    ],
)
def test_what_is_no_label_image_of_this_stack(masks, words, stack, tmp_path):
    tifffile.imwrite(tmp_path / "m.tif", masks)
    with pytest.raises(InputError, match=words):
        read_labels(tmp_path / "m.tif", stack)


def test_other_files(stack, tmp_path):
    np.save(tmp_path / "w_seg.npy", {"masks": MASKS})
    (tmp_path / "m.csv").write_text("x,y,z")
    (tmp_path / "cut.npy").write_bytes(b"\x93NUMPY")
    cases = {
        "w_seg.npy": "as a TIFF",
        "m.csv": "the centers setting",
        "cut.npy": "damaged",
        "x": "no file",
    }
    for name, words in cases.items():
        with pytest.raises(InputError, match=words):
            read_labels(tmp_path / name, stack)
