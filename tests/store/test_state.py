from dataclasses import fields, is_dataclass

import numpy as np
import pytest

from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.pipeline.edits import Delete, apply_edit
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.store.state import from_state, to_state
from napari_sinkhorn_seg.synthetic.samples import five_neurons


@pytest.fixture(scope="module")
def result():
    five = five_neurons()
    return apply_edit(segment(five.stack, five.atlas, labels=five.masks), Delete((1,)))


def count_fields(value):
    if is_dataclass(value) and not isinstance(value, Atlas):
        return sum(1 + count_fields(getattr(value, field.name)) for field in fields(value))
    return sum(map(count_fields, value)) if isinstance(value, tuple) else 0


def count_keys(value):
    if isinstance(value, dict):
        return len(value) + sum(map(count_keys, value.values()))
    return sum(map(count_keys, value)) if isinstance(value, list) else 0


def test_the_schema_leaves_no_field_out(result):
    assert count_keys(to_state(result)[0]) == count_fields(result)


def test_a_key_that_a_later_release_added_is_passed_over(result):
    stored, arrays = to_state(result)
    stored["nuclei"][0]["shape"] = stored["mixture"]["later"] = "unknown"
    reopened = from_state(stored, arrays)
    assert reopened.nuclei[0].name == result.nuclei[0].name
    np.testing.assert_array_equal(reopened.label_image(), result.label_image())
