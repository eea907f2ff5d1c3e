"""Label images: the masks of Cellpose, StarDist or a lab's own pipeline."""

from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.errors import InputError, Remedy
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.stacks.axes import Layout
from napari_sinkhorn_seg.io.stacks.failures import explained
from napari_sinkhorn_seg.io.stacks.formats import reader_of
from napari_sinkhorn_seg.io.stacks.limits import spell_shape
from napari_sinkhorn_seg.io.stacks.reading import open_scenes
from napari_sinkhorn_seg.io.stacks.scene import Pixels

_LARGEST_LABEL = np.iinfo(np.int32).max


def read_labels(path: str | Path, stack: Stack) -> np.ndarray:
    """(z, y, x) integers for `stack`, 0 for background, from an image, a folder, .npy or .npz."""
    path, shape = Path(path), stack.data.shape[1:]
    if path.is_file() and path.suffix.lower() in (".npy", ".npz"):
        return checked_labels(_load_array(path), shape, path.name)
    if path.is_file() and reader_of(path) not in ("tiff", "ome_zarr", "imaris"):
        raise InputError(
            f"{path.name} is not a kind of label image that can be opened. Give a TIFF or a .npy "
            "file; a table of centres goes to ",
            Remedy("centers"),
            ".",
        )
    with open_scenes(path) as scenes:
        pixels = scenes[0].pixels
        _check_shape(pixels, shape, path.name)
        # Whatever its header calls them: tools save slices as channels, frames or plain pages.
        letters = iter("ZYX")
        axes = "".join(next(letters) if n > 1 else "-" for n in pixels.shape)
        labels = Layout(axes, pixels.shape).read(pixels, 0, pixels.dtype.newbyteorder("="))[0]
    return checked_labels(labels, shape, path.name)


def checked_labels(array: np.ndarray, shape_zyx: tuple[int, ...], subject: str) -> np.ndarray:
    """`array` as (z, y, x) integers, one for each nucleus. Messages call it `subject`."""
    labels = np.asarray(array)
    _check_shape(labels, shape_zyx, subject)
    labels = labels.reshape(shape_zyx)
    numeric = labels.dtype.kind in "buif"
    values = np.unique(np.hstack([np.unique(plane) for plane in labels])) if numeric else np.ones(0)
    whole = (values >= 0) & (values <= _LARGEST_LABEL) & (values // 1 == values)
    if not (numeric and whole.all()):
        raise InputError(
            f"{subject} is not a label image: its values are not whole numbers from 0 up. Give "
            "the masks, with one number for each nucleus, not the image or a probability map."
        )
    count = np.count_nonzero(values)
    if count < 2:
        raise InputError(
            f"{subject} has {'only one label' if count else 'no label'}. Give each nucleus a "
            "number of its own, and the background 0."
        )
    if values[0] != 0:
        raise InputError(
            f"{subject} has no background of 0. Give the masks, not the image: one number for each "
            "nucleus, and 0 elsewhere."
        )
    # Only now, since SciPy's image functions take a while to load.
    from napari_sinkhorn_seg.io.stacks.masks import mended

    return mended(labels if labels.dtype.kind in "ui" else labels.astype(np.int32), values, subject)


def _check_shape(labels: Pixels, shape_zyx: tuple[int, ...], subject: str) -> None:
    lengths, wanted = tuple(n for n in labels.shape if n > 1), tuple(shape_zyx)
    if lengths == wanted:
        return
    if sorted(lengths) == sorted(wanted):
        remedy = "Its axes are in another order: save it as z, y, x."
    elif len(lengths) > 3:
        remedy = "Save the masks alone, as one channel of numbers, not as a colour picture."
    else:
        remedy = "Give masks made from this whole stack, in 3-D and at its own resolution."
    raise InputError(
        f"{subject} is {spell_shape(lengths)}, but the stack is {spell_shape(wanted)} (z, y, x). "
        + remedy
    )


def _load_array(path: Path) -> np.ndarray:
    with explained(path), path.open("rb") as file:
        try:
            loaded = np.load(file, allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return loaded
            names = [name for name in loaded if name in ("masks", "labels")] or list(loaded)
            if len(names) == 1:
                return loaded[names[0]]
        except ValueError as error:
            if "Object arrays" not in str(error):
                raise
    raise InputError(
        f"{path.name} holds more than an array of masks, as Cellpose's _seg.npy does, and is not "
        "opened. Save the masks as a TIFF (Cellpose has an option for that), and give that."
    )
