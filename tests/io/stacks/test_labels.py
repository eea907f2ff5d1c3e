import numpy as np
import pytest
import tifffile

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.stacks.labels import checked_labels, read_labels
from tests.io.stacks.more_forms import save_zarr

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


def balls():
    """Nine nuclei, of which 1 and 2 lie one above the other and touch."""
    masks, places = np.zeros((12, 20, 26), "u2"), np.indices((12, 20, 26)).T
    centres = [
        (3, 4, 4),
        (8, 4, 4),
        *((3 + n % 5, 4 + 9 * (n % 2), 4 + 3 * n) for n in range(1, 7)),
    ]
    for label, centre in enumerate([*centres, (10, 16, 23)], 1):
        masks[(np.linalg.norm(places - centre, axis=-1) < 2.4).T] = label
    return masks


def assert_same_nuclei(found, masks):
    pairs = np.unique([found.ravel(), masks.ravel()], axis=1)
    assert pairs.shape[1] == len(np.unique(found)) == len(np.unique(masks))


@pytest.mark.parametrize("first", [0, 10, 100_000])
@pytest.mark.filterwarnings("ignore:.*numbered anew")
def test_masks_made_slice_by_slice_are_stitched(first):
    """Each slice counts its outlines from 1, or from a number of its own."""
    masks = balls()
    flat = np.array([np.unique(plane, return_inverse=True)[1].reshape(20, 26) for plane in masks])
    flat += (flat > 0) * first * np.arange(12)[:, None, None]
    with pytest.warns(UserWarning, match="2-D masks.*stitched into 9 nuclei"):
        assert_same_nuclei(checked_labels(flat, masks.shape, "m"), masks)


def test_nuclei_that_share_a_label_are_split():
    masks = balls()
    shared = np.select([masks == 9, masks == 8], [3, 1], masks.astype(int))
    with pytest.warns(UserWarning, match="2 labels each cover nuclei that lie apart: 1, 3"):
        found = checked_labels(shared, masks.shape, "m")
    assert_same_nuclei(found, masks)
    assert (found[masks == 5] == 5).all() and shared.max() == 7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("change", ["none", "a speck", "a gap", "one slice each"])
def test_sound_masks_are_left_alone(change):
    masks = balls()
    if change == "a speck":
        masks[0, 19, 0] = 5
    elif change == "a gap":
        masks[5] = 0
    elif change == "one slice each":
        for label in range(1, 10):
            others = np.arange(12) != (masks == label).sum(axis=(1, 2)).argmax()
            masks[(masks == label) & others[:, None, None]] = 0
    np.testing.assert_array_equal(checked_labels(masks.copy(), masks.shape, "m"), masks)


def test_labels_in_an_ome_zarr(stack, tmp_path, data, size):
    image = save_zarr(tmp_path / "w.zarr", data, "czyx", size)
    path = save_zarr(image / "labels/nuclei", MASKS, "zyx", size, names=[])
    np.testing.assert_array_equal(read_labels(path, stack), MASKS)
