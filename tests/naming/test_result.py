import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import body_axes
from napari_sinkhorn_seg.synthetic.samples import draw_animal

ATLAS = bundled_atlas()
DRAWN = draw_animal(ATLAS, np.random.default_rng(0))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_axes_are_those_that_the_animal_was_turned_to(sign):
    turn = Rotation.random(rng=1).as_matrix() * [1, 1, sign]
    xyz_um = DRAWN.xyz_um @ turn + [300, 40, 20]
    (head,) = body_axes(name_cells(xyz_um, DRAWN.colours, ATLAS), ATLAS)
    assert head.region == "head"
    assert (np.diag([head.anterior, head.left, head.dorsal] @ turn.T) > 0.95).all()
    assert np.linalg.norm(head.centre_um - xyz_um.mean(axis=0)) < 1


def test_cells_that_were_not_named_have_no_axes():
    assert body_axes(name_cells(DRAWN.xyz_um[:3], DRAWN.colours[:3], ATLAS), ATLAS) == ()
