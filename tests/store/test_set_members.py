"""Work that a release made from one file of a set, before such a file opened its whole set."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.store.stack_link import own_stack
from napari_sinkhorn_seg.synthetic.samples import five_neurons
from tests.io.stacks import forms, more_forms


def member_and_result(folder):
    """The white channel of the second stage position, segmented as release 0.2 read it."""
    sample = five_neurons()
    data, size = sample.stack.data.astype(np.uint16), sample.stack.voxel_size_um
    more_forms.save_metamorph(folder, [data // 2, data], size)
    (member,) = folder.glob("worm_w4*[!b]_s2.TIF")
    stack = read_stack(member, voxel_size_um=size, axes="ZYX")
    stack = replace(stack, origin=replace(stack.origin, axes=""))
    return member, stack, segment(stack, sample.atlas)


def test_a_result_of_one_file_gets_that_file_and_no_other(tmp_path):
    member, stack, result = member_and_result(tmp_path)
    assert len(read_stack(member).data) == 4
    for old in (result, replace(result, fingerprint="")):
        np.testing.assert_array_equal(own_stack(old, None).data, stack.data)
    shutil.copy(str(member).replace("_s2", "_s1"), member)
    with pytest.raises(InputError, match="not the stack of this result"):
        own_stack(result, None)


@pytest.mark.parametrize("described", ["first", "copy"])
def test_a_result_of_a_misread_ome_file_gets_those_pixels_and_a_warning(tmp_path, described):
    sample = five_neurons()
    data = sample.stack.data.astype(np.uint16)
    forms.save_ome_set(tmp_path, data, sample.stack.voxel_size_um, described)
    stack = read_stack(tmp_path / "part2.ome.tif", alone=True)
    np.testing.assert_array_equal(stack.data, data[[2, 1, 2, 3]])
    result = segment(stack, sample.atlas)
    with pytest.warns(UserWarning, match="misread part2.ome.tif"):
        np.testing.assert_array_equal(own_stack(result, None).data, stack.data)
