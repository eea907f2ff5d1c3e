"""The same data in any ordinary form gives the same stack."""

import subprocess
import sys

import numpy as np
import pytest

from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.io.stacks import is_stack_path, read_stack
from tests.io.stacks.forms import FORMS, ROLES


def by_role(stack):
    return stack.data[[getattr(stack.channels, role) for role in ROLES]]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_stack(form, saved, data, size):
    path, said = saved[form]
    stack = read_stack(path, **said)
    np.testing.assert_array_equal(by_role(stack), data)
    assert stack.voxel_size_um == size
    assert stack.data.dtype.isnative
    assert stack.origin.axes == said.get("axes", "").upper()
    assert is_stack_path(path)


@pytest.mark.slow
def test_each_form_of_a_rendered_worm_gives_the_same_names(shared, tmp_path):
    from napari_sinkhorn_seg.pipeline.run import segment

    worm = sorted((shared / "data/worms").glob("000541*.csv"))[0]
    coarse = ["--voxel-size", "1.5", "0.54", "0.54"]
    renderer = shared / "tools/render_worm.py"
    subprocess.run([sys.executable, renderer, worm, tmp_path / "worm", *coarse], check=True)
    original = read_stack(tmp_path / "worm.tif")

    # Forms that give the same array, type and roles need only one run between them.
    distinct = {}
    for name, save in FORMS.items():
        (tmp_path / name).mkdir()
        path, said = save(tmp_path / name, original.data, original.voxel_size_um)
        stack = read_stack(path, **said)
        np.testing.assert_array_equal(by_role(stack), original.data, err_msg=name)
        assert stack.voxel_size_um == original.voxel_size_um
        distinct[stack.data.dtype, stack.channels == original.channels] = stack
    runs = [segment(stack, bundled_atlas()).nuclei for stack in distinct.values()]
    names = [[nucleus.name for nucleus in nuclei] for nuclei in runs]
    assert sum(map(bool, names[0])) > 100
    assert len(names) > 1
    assert all(each == names[0] for each in names)


def test_a_tiff_loads_no_other_format_library(saved):
    script = (
        "import sys; from napari_sinkhorn_seg.io.stacks import read_stack; read_stack(sys.argv[1]);"
        "print({'h5py', 'nd2', 'liffile', 'pylibCZIrw', 'tensorstore', 'dask', 'scipy.io'}"
        " & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, saved["imagej"][0]]
    assert subprocess.check_output(command, text=True).strip() == "set()"
