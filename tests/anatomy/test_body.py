from dataclasses import replace

import numpy as np
import pytest

from napari_sinkhorn_seg.anatomy.body import VIEWS, as_acquired, bodies_of, centres_of
from napari_sinkhorn_seg.anatomy.colours import ColourBalance
from napari_sinkhorn_seg.anatomy.maps import all_maps, nucleus_tints, selected_maps
from napari_sinkhorn_seg.anatomy.sampling import Upright
from napari_sinkhorn_seg.atlas.names import ganglion_of, mirror_name
from tests.anatomy.support import head


def places(result):
    body = bodies_of(result)[0]
    return body, {n.name: n.xyz_um for n in result.nuclei if n.name and n.region == "head"}


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_body_has_the_nose_left_dorsal_up_and_each_cell_on_its_side(mirrored):
    _, result = head(mirrored)
    assert (result.naming.handedness != head()[1].naming.handedness) == mirrored
    body, at = places(result)
    paired = [name for name in at if mirror_name(name) != name]
    depths = body.depth(VIEWS["left"], [at[name] for name in paired])
    assert np.mean((depths < 0) == [name[-1] == "L" for name in paired]) > 0.9
    front, middle, back, below = body.from_stack(
        [at[n] for n in ("OLQDL", "AVAL", "ASJL", "OLQVL")]
    )
    assert front[2] < middle[2] < back[2] and front[1] < below[1]
    assert [view.compass for view in VIEWS.values()] == ["APDV", "APDV", "APLR", "APRL"]


def test_the_midline_follows_a_bent_worm():
    _, result = head()
    body = bodies_of(result)[0]

    def bent(xyz_um):
        along = body.from_stack(xyz_um)[..., 2:]
        return xyz_um + body.axes[0] * along**2 / 600

    naming = replace(result.naming, expected_xyz_um=bent(result.naming.expected_xyz_um))
    after = bodies_of(replace(result, naming=naming))[0]
    centres = result.naming.expected_xyz_um
    moved = after.depth(VIEWS["left"], bent(centres)) - body.depth(VIEWS["left"], centres)
    assert np.abs(bent(centres) - centres).max() > 5 and np.abs(moved).max() < 1


def test_the_ventral_slab_has_the_ventral_ganglion_and_few_lateral_cells():
    body, at = places(head()[1])

    def share(ganglion, slab):
        cells = [xyz for name, xyz in at.items() if ganglion_of(name) == ganglion]
        return np.mean(body.depth(VIEWS["ventral"], cells) > slab[0])

    slab = body.slab(VIEWS["ventral"])
    assert share("Ventral ganglion", slab) > 0.9
    assert share("Lateral ganglion", slab) < share("Lateral ganglion", VIEWS["ventral"].half)


def test_a_projection_shows_a_bright_voxel_in_its_place_and_only_in_its_slab():
    stack, result = head(mirrored=True)
    body, at = places(result)
    data = np.zeros_like(stack.data[:1])
    z, y, x = np.rint(np.divide(at["AVAL"][::-1], stack.voxel_size_um)).astype(int)
    data[0, z, y - 1 : y + 2, x - 1 : x + 2] = 100
    lit = replace(stack, data=data, channels=type(stack.channels)(white=0))
    upright = Upright.of(lit, [0], body, 500_000, average=False)
    left, right = (upright.project(VIEWS[side], VIEWS[side].half)[0] for side in ("left", "right"))
    found = np.array(np.unravel_index(left.argmax(), left.shape)) * upright.step_um + body.low[1:]
    assert found == pytest.approx(body.from_stack(at["AVAL"])[1:], abs=1)
    assert left.max() > 30 and right.max() == 0


def test_a_far_nucleus_widens_the_box_only_if_it_is_named():
    result = head()[1]
    body = bodies_of(result)[0]
    place = tuple(body.to_stack(body.high + np.array([0, 0, 100])))
    for name in ("", "VB3"):
        far = replace(result.nuclei[0], xyz_um=place, name=name, region="head")
        after = bodies_of(replace(result, nuclei=(*result.nuclei, far)))[0]
        assert (after.outside_um(place) == 0) == bool(name)


def test_as_acquired_keeps_the_stacks_axes():
    centres = centres_of(head()[1])
    assert np.array_equal(as_acquired(head()[1]).from_stack(centres), centres[:, ::-1])


def test_too_bright_a_colour_keeps_its_hue_and_the_limits_are_those_applied():
    balance = ColourBalance.of(*head()[::-1], {"gamma": 1.0, "red": 2.0})
    black, full = np.transpose([balance.limits(role) for role in ("red", "green", "blue")])
    shares = np.array([[0, 0, 0], [0.5, 1, 0], [4, 2, 1]])
    shown = balance.pixels((black + shares * (full - black)).T[:, None])[0]
    assert np.abs(shown - np.array([[0, 0, 0], [127, 255, 0], [255, 127, 63]])).max() <= 1


def test_selected_maps_differ_in_colour_and_an_unsure_name_tints_its_rivals():
    result = head()[1]
    unsure = min((n for n in result.nuclei if n.name), key=lambda n: n.confidence)
    other = max(result.nuclei, key=lambda n: n.confidence)
    first, second = selected_maps(result, [unsure.label, other.label])
    assert first.colour != second.colour and len(first.chances) > 1
    tints = nucleus_tints([first])
    assert tints[unsure.label] == pytest.approx([*first.rgb, unsure.confidence])
    assert set(nucleus_tints(all_maps(result))) == {n.label for n in result.nuclei}
