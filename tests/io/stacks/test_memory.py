"""Reading makes no second copy, and a run that cannot fit is refused beforehand."""

import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pytest

from napari_sinkhorn_seg.io.stacks import axes, ome_zarr, read_info, read_stack
from napari_sinkhorn_seg.io.stacks.limits import cgroup_headroom
from tests.io.stacks import more_forms
from tests.io.stacks.forms import FORMS

READ_IN_PIECES = [
    *("imagej", "imagej_floats", "ome_time_series", "file_a_channel_by_name"),
    *("lif_sequential_scan", "nwb_as_on_dandi", "nwb_as_the_leifer_lab_writes"),
    *("czi_plain", "mat_v7", "mat_v73"),
    *("metamorph_stk", "micro_manager_1_separate_files", "ndtiff_second_position"),
    *("imaris_second_time", "ome_zarr_0_4", "lsm_by_wavelength"),
]


@pytest.mark.parametrize("form", [form for form in READ_IN_PIECES if form in FORMS])
def test_reading_takes_little_more_than_the_pixels(form, saved, tmp_path, size, monkeypatch):
    monkeypatch.setattr(axes, "_VALUES_AT_A_TIME", 50_000)
    read_stack(saved[form][0], **saved[form][1])  # Import the reader.
    data = np.random.default_rng(0).integers(1, 4096, (4, 16, 200, 250), "u2")
    path, said = FORMS[form](tmp_path, data, size)
    info = read_info(path)
    tracemalloc.start()
    stack = read_stack(path, **said)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * stack.data.nbytes
    assert (info.shape_czyx, info.itemsize) == (data.shape, stack.data.itemsize)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_under_a_cap_a_large_stack_is_refused_and_a_cropped_one_is_read(tmp_path):
    for name, width in (("large", 2000), ("cropped", 100)):
        with h5py.File(tmp_path / f"{name}.nwb", "w") as file:
            file.create_dataset("acquisition/NeuroPALImageRaw/data", (width, 480, 48, 4), "u2")
    script = """if True:
        import resource, sys, h5py, psutil
        from napari_sinkhorn_seg.io.stacks import read_stack
        cap = psutil.Process().memory_info().vms + 1_000_000_000
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        for name in ("cropped.nwb", "large.nwb"):
            print(read_stack(name, voxel_size_um=(1, 0.3, 0.3), channels={"white": 1}).data.shape)
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.decode().strip() == "(4, 48, 480, 100)"
    assert b"Segmenting large.nwb needs about" in done.stderr


@pytest.mark.parametrize(
    ("line", "mount", "files", "cache"),
    [
        ("0::/job/step", "", ("memory.max", "memory.current"), "file"),
        (
            "4:memory:/job/step",
            "memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes"),
            "total_cache",
        ),
    ],
)
def test_a_limit_on_an_enclosing_control_group(line, mount, files, cache, tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"3:cpu:/other\n{line}\n")
    for group, limit in (("job", "4000"), ("job/step", "max")):
        (folder := tmp_path / "sys/fs/cgroup" / mount / group).mkdir(parents=True)
        for file, value in zip(files, (limit, "3000"), strict=True):
            (folder / file).write_text(f"{value}\n")
        (folder / "memory.stat").write_text(f"anon 2500\n{cache} 500\n")
    assert list(cgroup_headroom(tmp_path)) == [1500]


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize("chunks", [(1, 1, 12, 20, 26), (2, 4, 12, 20, 26), (1, 3, 7, 32, 32)])
def test_a_large_chunk_of_a_zarr_is_decoded_in_place(
    version, chunks, tmp_path, data, size, monkeypatch
):
    """TensorStore's copies are hidden from tracemalloc, so this only checks which way is taken."""
    monkeypatch.setattr(axes, "_VALUES_AT_A_TIME", 1000)
    array = np.stack([data // 2, data])
    path = more_forms.save_zarr(tmp_path / "w.zarr", array, "tczyx", size, version, chunks=chunks)
    decoded, decode = [], ome_zarr._from_one_chunk
    monkeypatch.setattr(
        ome_zarr, "_from_one_chunk", lambda *where: decoded.append(decode(*where)) or decoded[-1]
    )
    np.testing.assert_array_equal(read_stack(path, time=1).data, data)
    assert sum(piece.size for piece in decoded) == data.size
