"""A head and a tail in one stack, through a run and its edits."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import fields
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.pipeline.edits import Add, Delete, apply_edit
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.synthetic.render import render_cells


@pytest.mark.slow
def test_a_nucleus_added_to_the_tail_beside_a_head_is_named_there():
    atlas = bundled_atlas("auto")
    parts = [Cells(part.xyz_um, part.colours, part.names) for part in atlas.parts]
    cells = fields.joined(
        [parts[0], replace(parts[1], xyz_um=parts[1].xyz_um + np.array([0, 30, 0]))]
    )
    result = segment(render_cells(cells, atlas).stack, atlas)
    named = {nucleus.name: nucleus for nucleus in result.nuclei}
    assert result.atlas is atlas
    assert (named["AVAL"].region, named["DA9"].region) == ("head", "tail")
    without = apply_edit(result, Delete((named["DA9"].label,)))
    added = apply_edit(without, Add(named["DA9"].xyz_um)).nuclei[-1]
    assert (added.name, added.region) == ("DA9", "tail")
