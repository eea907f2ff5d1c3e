"""Peak memory of reading a large stack in each format, over its pixels' bytes. Linux only."""

import multiprocessing
import re
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.io.stacks import read_stack
from tests.io.stacks.forms import FORMS

SHAPE_CZYX, VOXEL_SIZE_UM = (4, 64, 612, 1608), (0.45, 0.1, 0.1)
MEASURED = (
    *("imagej", "file_a_channel_by_name", "czi_plain", "lif_sequential_scan"),
    *("nwb_as_from_matlab", "mat_v7"),
)


def peak_bytes():
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def ratio(path, said):
    for library in ("h5py", "liffile", "pylibCZIrw.czi", "scipy.io", "tifffile"):
        import_module(library)
    before = peak_bytes()
    stack = read_stack(path, **said)
    return (peak_bytes() - before) / stack.data.nbytes


def main():
    data = np.random.default_rng(0).integers(1, 4096, SHAPE_CZYX, np.uint16)
    for form in MEASURED:
        fresh = multiprocessing.get_context("spawn").Pool(1)
        with tempfile.TemporaryDirectory() as folder, fresh:
            saved = FORMS[form](Path(folder), data, VOXEL_SIZE_UM)
            print(f"{form}: {fresh.apply(ratio, saved):.3f}", flush=True)


if __name__ == "__main__":
    main()
