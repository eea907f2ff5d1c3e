"""The worm as an atlas shows it, however it was mounted."""

from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import QPoint, QRect, QSize, Qt
from qtpy.QtTest import QTest
from scipy.spatial import KDTree

from napari_sinkhorn_seg.anatomy.body import centres_of
from napari_sinkhorn_seg.anatomy.maps import selected_maps
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.gui.images.layer_input import describe_layers
from napari_sinkhorn_seg.gui.views.marks import ONE_SIDED
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.synthetic.render import LIFELIKE, render_cells
from napari_sinkhorn_seg.synthetic.samples import draw_animal
from tests.gui.conftest import Worm
from tests.gui.driver import CONTROL, SHIFT


@pytest.fixture(scope="module")
def turned(rendered, tmp_path_factory):
    """The rendered head with its nose to the right and its ventral side up."""
    path = tmp_path_factory.mktemp("turned") / "worm.tif"
    write_stack(path, replace(rendered.stack, data=rendered.stack.data[..., ::-1, ::-1]))
    return Worm(path, None)


def mean_place(user, *starts):
    return np.mean([n.xyz_um for n in user.result.nuclei if n.name.startswith(starts)], axis=0)


def colour_on_screen(user, point):
    pixel = user.screen.canvas.grab(QRect(point, QSize(1, 1)))
    return np.array(pixel.toImage().pixelColor(0, 0).getRgbF()[:3])


def alone(user):
    """Named nuclei, those farthest from any other first."""
    centres = centres_of(user.result)
    gaps = KDTree(centres).query(centres, 2)[0][:, 1]
    return [n for row in np.argsort(-gaps) if (n := user.result.nuclei[row]).confidence > 0.9]


@pytest.mark.slow
def test_the_views_are_upright_and_show_their_own_half(user, turned):
    turned.show(user)
    nose, back = mean_place(user, "IL1", "IL2"), mean_place(user, "AIZ", "RIM", "RIC")
    top, belly = mean_place(user, "CEPD", "URX", "RID"), mean_place(user, "AIA", "SMB", "RMF")
    left, right = mean_place(user, "ASEL", "AVAL", "AIBL"), mean_place(user, "ASER", "AVAR", "AIBR")
    assert nose[0] > back[0] and top[1] > belly[1]
    assert user.view == "whole" and len(user.screen.navigation.panes()) == 2
    for key, above, below, shown, hidden in (
        ("6", top, belly, left, right),
        ("7", top, belly, right, left),
        ("8", left, right, belly, top),
        ("9", right, left, top, belly),
    ):
        user.press(key, on=user.screen)
        (pane,) = user.screen.navigation.panes()
        assert pane.pixels(nose)[0] < pane.pixels(back)[0]
        assert pane.pixels(above)[1] < pane.pixels(below)[1]
        assert pane.hidden_by_um(shown) == 0 < pane.hidden_by_um(hidden)
        user.screen.canvas.repaint()
        written = user.screen.canvas.written
        centres = pane.pixels([mark.xyz_um for mark, _ in written])
        assert len(written) > 15
        assert not any(box.contains(*centre) for _, box in written for centre in centres)

    # In every view the picture has a nucleus's own hue at its place, and a click selects it.
    balance = user.layers.balance
    nucleus = next(n for n in alone(user) if balance.rgb(n.colour).max() > 0.9)
    for key in "67890":
        user.click_row(nucleus.label)
        user.press(key)
        if user.pane_of(nucleus.xyz_um).hidden_by_um(nucleus.xyz_um) > 0:
            continue
        at = user.pixel_of(nucleus.xyz_um)
        marked = colour_on_screen(user, at + QPoint(3, 3))
        QTest.keyPress(user.table, Qt.Key.Key_Space)
        bare = colour_on_screen(user, at + QPoint(3, 3))
        assert not user.screen.canvas.written
        QTest.keyRelease(user.table, Qt.Key.Key_Space)
        assert np.allclose(marked, bare, atol=0.2)
        assert np.allclose(bare, balance.rgb(nucleus.colour), atol=0.3)
        user.session.select([], reveal=False)
        user.click_canvas(nucleus.xyz_um)
        assert user.session.selection == (nucleus.label,)
    user.click_canvas(nucleus.xyz_um, SHIFT)
    assert user.session.selection == ()

    user.click("Check")
    (pane,) = user.screen.navigation.panes()
    user.screen.canvas.repaint()
    pointed = {mark.text.split(":")[0].rstrip("?") for mark, _ in user.screen.canvas.written}
    assert user.view == "dorsal" and pointed == set(ONE_SIDED) - set(user.result.missing_names())


@pytest.mark.slow
def test_edits_in_an_upright_view_land_in_the_stacks_coordinates(user, turned):
    turned.show(user)
    nucleus = alone(user)[0]
    user.click_row(nucleus.label)
    user.settle()
    body, pane = user.screen.navigation.body, user.pane_of(nucleus.xyz_um)
    at, step = user.pixel_of(nucleus.xyz_um), round(pane.pixels_per_um)
    user.click("Move")
    user.drag(at, at + QPoint(step, 0))
    moved = np.subtract(user.result.nucleus(nucleus.label).xyz_um, nucleus.xyz_um)
    assert moved[0] < -0.8 and np.allclose(body.axes @ moved, (0, 0, 1), atol=0.15)
    user.press("Escape")
    user.press("Z", modifier=CONTROL)

    crops = user.card.crops
    middle = crops.rects[1].center().toPoint()
    user.drag(middle, middle + QPoint(round(crops.pixels_per_um), 0), on=crops)
    moved = np.subtract(user.result.nucleus(nucleus.label).xyz_um, nucleus.xyz_um)
    assert np.allclose(body.axes @ moved, (1, 0, 0), atol=0.15)

    user.press("Delete")
    user.click("Add")
    user.click_canvas(nucleus.xyz_um)
    assert user.session.current.status == "added"
    assert np.linalg.norm(np.subtract(user.session.current.xyz_um, nucleus.xyz_um)) < 1.2
    user.assert_all_agree()


@pytest.mark.slow
def test_maps_outlines_and_colour_settings(user, small):
    small.show(user)
    pair, bar = alone(user)[:2], user.screen.bar
    user.session.select([n.label for n in pair], reveal=False)
    maps = selected_maps(user.result, user.session.selection)
    for view in ("Whole", "Stack"):
        user.click(view)
        places = [user.pixel_of(n.xyz_um) + QPoint(2, 2) for n in pair]
        user.pick(bar.probability, "No probability")
        plain, empty = [colour_on_screen(user, at) for at in places], QPoint(300, 3)
        corner = colour_on_screen(user, empty)
        user.pick(bar.probability, "Selected maps")
        assert user.layers.probability.layer.visible
        assert np.array_equal(colour_on_screen(user, empty), corner)
        for at, before, own in zip(places, plain, maps, strict=True):
            left = np.linalg.norm(colour_on_screen(user, at) - own.rgb)
            assert left < 0.5 * np.linalg.norm(before - own.rgb)
    user.pick(bar.probability, "No probability")

    # An outline holds its nucleus's voxels, and little else.
    nucleus, navigation = pair[0], user.screen.navigation
    axes = navigation.axes_at(nucleus.xyz_um)
    outline = navigation.cropper.outline(nucleus, axes)
    zyx = np.argwhere(user.result.label_image() == nucleus.label)
    voxels = ((zyx * user.result.voxel_size_um)[:, ::-1] - nucleus.xyz_um) @ axes[:0:-1].T
    for end in (np.min, np.max):
        assert np.allclose(end(outline, axis=0), end(voxels, axis=0), atol=0.6)
    before = user.screen.canvas.grab().toImage()
    user.click("Outlines")
    assert user.screen.canvas.grab().toImage() != before
    user.click("Outlines")

    user.press("Right", "Right")
    (pane,) = navigation.panes()
    user.press("Right")
    assert np.allclose(np.subtract(navigation.panes()[0].slab, pane.slab), 1.25)

    user.click("Left")
    user.click("Colours")
    red, *_, white = (user.form.images[channel] for channel in user.layers.balance.channels)
    nucleus = next(n for n in alone(user) if 0.4 < user.layers.balance.rgb(n.colour)[0] < 0.7)
    user.click_row(nucleus.label)
    at, limits = user.pixel_of(nucleus.xyz_um) + QPoint(-7, 7), list(red.contrast_limits)
    before, sliders = colour_on_screen(user, at), user.dock.review.colours.sliders
    sliders["red"].setValue(200)
    user.settle()
    assert colour_on_screen(user, at)[0] > before[0] + 0.1 and red.contrast_limits[1] < limits[1]
    sliders["white"].setValue(50)
    user.settle()
    assert white.visible
    user.click("Automatic")
    assert np.allclose(red.contrast_limits, limits) and not white.visible


@pytest.mark.slow
def test_a_ring_shows_its_own_nucleus_and_a_colourless_one_is_grey(user, small):
    small.show(user)
    navigation, nuclei = user.screen.navigation, user.result.nuclei
    user.click("Stack")  # Through every depth, so that bright nuclei lie over dim ones.
    level = {n.label: user.layers.balance.rgb(n.colour).max() for n in nuclei}

    def seen(nucleus):
        return colour_on_screen(user, user.pixel_of(nucleus.xyz_um) + QPoint(0, 3))

    coloured = [n for n in nuclei if not navigation.cropper.is_colourless(n)]
    dim = max(coloured, key=lambda n: seen(n).max() - level[n.label])
    assert seen(dim).max() > level[dim.label] + 0.3
    user.session.select([dim.label], reveal=False)
    user.settle()
    assert seen(dim).max() < level[dim.label] + 0.2

    darkest = min(nuclei, key=lambda n: level[n.label])
    user.click_row(darkest.label)
    user.settle()
    assert level[darkest.label] < 0.2 < seen(darkest).min()
    assert "white channel" in user.card.remarks.text()


def show(user, stack, path, **options):
    write_stack(path, stack)
    user.click_and_choose("Open stack…", path)
    result = segment(stack, load_atlas(None, "auto"), **options)
    user.space.show_result(result, stack, describe_layers(user.form.images))
    user.settle()


@pytest.mark.slow
def test_a_head_beside_a_tail_with_clutter_and_a_doubtful_name(user, tmp_path):
    rng, atlas = np.random.default_rng(1), load_atlas(None, "auto")
    head, tail = (draw_animal(bundled_atlas(region), rng) for region in ("head", "tail"))
    beside = (tail.xyz_um - tail.xyz_um.mean(axis=0)) * (-1, -1, 1) + (0, 45, 0)
    xyz_um = np.vstack([head.xyz_um - head.xyz_um.mean(axis=0), beside])
    both = Cells(xyz_um, np.vstack([head.colours, tail.colours]), head.names + tail.names)
    sample = render_cells(both, atlas, seed=0, voxel_size_um=(1.25, 0.5, 0.5), look=LIFELIKE)
    show(user, sample.stack, tmp_path / "both.tif")
    assert user.screen.bar.region.isVisible()
    for name, region in (("PVR", "tail"), ("AVAL", "head")):
        user.session.select([])
        user.type(name)
        user.press("Return")
        assert user.screen.bar.region.currentText().lower() == region == user.session.current.region
        assert user.pane_of(user.session.current.xyz_um).body.region == region
    user.dock.review.filter.setCurrentText("Tail")
    assert 30 < len(user.table_rows()) < 55
    user.dock.review.filter.setCurrentText("All")

    before = user.result
    gaps = KDTree(centres_of(before)).query(before.clutter_xyz_um)[0]
    spot = before.clutter_xyz_um[np.abs(gaps - 5).argmin()]
    user.screen.navigation.reveal(spot)
    user.click_canvas(spot)
    assert user.result is before
    user.choose_more("Show what was set aside")
    user.click_canvas(spot)
    assert user.session.current.status == "added"
    assert np.allclose(user.session.current.xyz_um, spot, atol=1)
    assert len(user.result.clutter_xyz_um) < len(before.clutter_xyz_um)

    # The next result takes over the layers. A name given as unsure is queued, however right.
    layers, truth = user.layers.standard(), sample.truth
    doubted = replace(truth, unsure=np.array(truth.names) == "AVAL")
    user.tab("Run")
    show(user, sample.stack, tmp_path / "again.tif", centres=doubted)
    assert user.layers.standard() == layers == user.layers.present()
    user.assert_all_agree()
    user.press("Tab", on=user.screen)
    assert user.session.current.name == "AVAL" and not user.session.current.pinned


@pytest.mark.slow
def test_a_stack_without_colour_is_shown_whole_as_it_lies(user, small, tmp_path):
    white = small.stack.data[[small.stack.channels.white]]
    stack = replace(small.stack, data=white, channels=Channels(white=0), channel_names=("white",))
    show(user, stack, tmp_path / "white.tif")
    nucleus = user.result.nuclei[0]
    assert colour_on_screen(user, user.pixel_of(nucleus.xyz_um) + QPoint(0, 5)).min() > 0.3
    user.press("6", on=user.screen)
    assert user.view == "whole" and "Without names" in user.message
    user.click_canvas(nucleus.xyz_um)
    user.type_name("my cell")
    user.answer("Use this name")
    assert "my cell" in {n.name for n in user.result.nuclei}
