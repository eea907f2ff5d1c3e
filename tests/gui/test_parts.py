"""The parts of the plugin that need no window."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_sinkhorn_seg.gui.common.messages import in_dock_terms
from napari_sinkhorn_seg.gui.layers.probability import LazyProbability
from napari_sinkhorn_seg.pipeline.edits import Delete, apply_edit
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.synthetic.five_neurons import five_neurons


@pytest.fixture(scope="module")
def lazy_and_dense():
    sample = five_neurons()
    result = apply_edit(segment(sample.stack, sample.atlas), Delete((2,)))
    dense = np.zeros((6, *result.shape_zyx), np.float32)
    for nucleus in result.nuclei:
        dense[nucleus.label] = result.probability(nucleus.label)
    assert dense.max() > 0.9
    return LazyProbability(result), dense


@given(data=st.data())
def test_the_lazy_layer_reads_like_the_whole_array(lazy_and_dense, data):
    lazy, dense = lazy_and_dense
    parts = [st.slices(n) | st.integers(-n, n - 1) | st.just(slice(None)) for n in dense.shape]
    key = data.draw(st.tuples(*parts))
    for each in (key, key[:2], (..., key[-1])):
        assert np.array_equal(lazy[each], dense[each])
    spaced = (key[0], slice(None), *key[1:])
    assert np.array_equal(LazyProbability(lazy.result, 1)[spaced], dense[:, None][spaced])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Choose another with --scene.", "Choose another with the Scene field."),
        ("Give it with --voxel-size Z Y X.", "Give it with the Voxel size fields."),
        ("Use --axes, such as --axes CZYX or --axes ZCYX.", "Use the Axes field."),
        ("worm--time-2.tif is cut short.", "worm--time-2.tif is cut short."),
    ],
)
def test_messages_name_fields_not_flags(text, expected):
    assert in_dock_terms(text) == expected
