"""The result on napari's own canvas, seen through napari's screenshot. No review screen is open."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from napari.layers import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QWidget

from napari_sinkhorn_seg.anatomy.maps import selected_maps
from napari_sinkhorn_seg.gui.editing.corrections import Corrections
from napari_sinkhorn_seg.gui.editing.session import Session
from napari_sinkhorn_seg.gui.images.placement import Frame, placement_of
from napari_sinkhorn_seg.gui.images.stacks import stack_layers, users_layers
from napari_sinkhorn_seg.gui.layers.result_layers import ResultLayers

HELD, PATIENCE_MS = Qt.KeyboardModifier, 60_000


@pytest.fixture
def shown(display, make_napari_viewer, qtbot, small):
    viewer = make_napari_viewer(show=True)
    viewer.window.resize(900, 600)
    images = [viewer.add_image(data, **style) for data, style, _ in stack_layers(small.stack)]
    own = viewer.add_image(
        small.stack.data[0], visible=False, **placement_of(images[0]).layer_options()
    )
    session = Session(small.result, small.stack)
    frame = Frame(small.result.voxel_size_um, placement_of(images[0]))
    layers = ResultLayers(Corrections(session, viewer), frame, images, None)
    window = viewer.window.main_menu.window()
    canvas = next(w for w in window.findChildren(QWidget) if w.inherits("QOpenGLWidget"))

    def settle():
        qtbot.waitUntil(lambda: not (session.busy or layers.busy), timeout=PATIENCE_MS)

    def look():
        settle()
        return viewer.screenshot(flash=False)[..., :3].astype(int)

    def pixel(nucleus):
        camera = viewer.scene.camera
        down, across = (np.subtract(nucleus.xyz_um[::-1], camera.center) * camera.zoom)[1:]
        return round(canvas.height() / 2 + down), round(canvas.width() / 2 + across)

    settle()
    parts = SimpleNamespace(viewer=viewer, session=session, layers=layers, canvas=canvas, own=own)
    vars(parts).update(settle=settle, look=look, pixel=pixel)
    yield parts
    session.close()
    layers.close()
    viewer.layers.clear()
    vars(parts).clear()  # napari checks that nothing keeps the viewer alive.


def in_one_slice(shown):
    """Go to a slice with the centres of two surely named nuclei that are far from each other."""
    result = shown.session.result
    sure = [nucleus for nucleus in result.nuclei if nucleus.confidence > 0.95]
    slices = {n.label: round(n.xyz_um[2] / result.voxel_size_um[0]) for n in sure}
    pairs = [(a, b) for a in sure for b in sure if slices[a.label] == slices[b.label]]
    pair = max(pairs, key=lambda pair: math.dist(pair[0].xyz_um, pair[1].xyz_um))
    shown.layers.look_at(pair[0].xyz_um)
    return pair


def test_names_outlines_and_maps_are_in_naparis_screenshot(shown):
    viewer, layers, session = shown.viewer, shown.layers, shown.session
    assert shown.own.projection_mode == "mean" and not any(viewer.dims.thickness)
    pair = in_one_slice(shown)
    session.select([nucleus.label for nucleus in pair], reveal=False)
    named = shown.look()
    layers.centres.layer.visible = False
    outlined = shown.look()
    for y, x in map(shown.pixel, pair):
        above = np.s_[y - 15 : y - 7, x - 12 : x + 12]
        assert named[above].min(axis=2).max() > 200 and np.percentile(named[above], 30) < 80
        assert np.abs(named - outlined)[above].mean() > 15

    session.select(())
    outlined, layers.masks.layer.visible = shown.look(), False
    bare = shown.look()
    contrast = np.abs(outlined - bare).max(axis=2)
    assert np.percentile(contrast[contrast > 0], 5) > 60

    layers.probability.layer.visible = True
    overview = shown.look()
    session.select([nucleus.label for nucleus in pair], reveal=False)
    tinted = (shown.look() != bare).any(axis=2).mean()
    layers.probability.set_shown("all")
    assert np.array_equal(shown.look(), overview)
    assert 0 < 1.5 * tinted < (overview != bare).any(axis=2).mean() < 0.1
    layers.probability.set_shown("selected")
    maps = selected_maps(session.result, session.selection)
    for dimensions in (2, 3):
        viewer.dims.ndisplay = dimensions
        seen = shown.look()
        for nucleus, each in zip(pair, maps, strict=True):
            assert np.abs(seen[shown.pixel(nucleus)] - 255 * each.rgb).max() < 60


@pytest.mark.slow
def test_names_give_way_to_the_selected_until_zoomed_in_and_a_map_is_kept(shown):
    viewer, layers, session = shown.viewer, shown.layers, shown.session
    centres, result = layers.centres.layer, session.result
    unsure = min((n for n in result.nuclei if n.name), key=lambda n: n.confidence)
    session.select([unsure.label])
    shown.settle()
    assert viewer.dims.point[0] == pytest.approx(unsure.xyz_um[2], abs=result.voxel_size_um[0] / 2)

    def written(zoom):
        viewer.scene.camera.zoom = zoom
        return set(centres.text.values[centres.text.color(centres.features)[:, 3] > 0])

    viewer.dims.ndisplay = 3
    assert written(0.01) == {f"{unsure.name}?"}
    assert len(written(500)) == sum(bool(n.name) for n in result.nuclei)
    viewer.dims.ndisplay = 2

    layers.probability.keep()
    kept = viewer.layers[f"{unsure.name} probability"]
    session.select(())
    shown.settle()
    assert np.allclose(kept.data, result.neuron_probability(unsure.name))
    assert kept.colormap.map([0, 1])[:, 3].tolist() == [0, 1]
    assert viewer.layers.selection.active is centres and kept not in users_layers(viewer, Image)


@pytest.mark.slow
def test_the_nuclei_stay_framed_and_names_stay_above_them_however_the_canvas_turns(shown):
    viewer, session, centres = shown.viewer, shown.session, shown.layers.centres.layer
    viewer.window.resize(700, 600)
    QTest.qWait(100)
    shown.settle()
    across = [shown.pixel(nucleus)[1] for nucleus in session.result.nuclei]
    assert min(across) > 0 and max(across) < shown.canvas.width() < 1.4 * np.ptp(across)

    nucleus, camera = in_one_slice(shown)[0], viewer.scene.camera
    session.select([nucleus.label])
    shown.settle()
    for order, dimensions in (((0, 2, 1), 2), ((1, 0, 2), 2), ((0, 1, 2), 3)):
        viewer.dims.order, viewer.dims.ndisplay, camera.angles = order, dimensions, (20, 30, 40)
        shown.layers.look_at(nucleus.xyz_um, 10)
        named, centres.text.visible = shown.look(), False
        changed = np.abs(named - shown.look()).max(axis=2) > 60
        centres.text.visible = True
        y, x = np.array(changed.shape) // 2
        assert changed[y - 30 : y, x - 20 : x + 20].sum() > 50
        session.select((), reveal=False)
        QTest.mouseClick(shown.canvas, Qt.MouseButton.LeftButton, HELD.NoModifier, QPoint(x, y))
        QTest.qWait(450)
        assert session.selection == (nucleus.label,)


@pytest.mark.slow
def test_a_click_selects_and_a_typed_name_destroys_nothing(shown):
    session, canvas, before = shown.session, shown.canvas, shown.session.result
    first, second = in_one_slice(shown)
    for nucleus, held in ((first, HELD.NoModifier), (second, HELD.ShiftModifier)):
        QTest.mouseClick(
            canvas, Qt.MouseButton.LeftButton, held, QPoint(*shown.pixel(nucleus)[::-1])
        )
        QTest.qWait(450)  # Or Qt would take the next for a double click.
    assert session.selection == (first.label, second.label)
    shown.settle()
    assert len(shown.layers.centres.layer.selected_data) == 2

    QTest.keyClicks(canvas, "il1")
    QTest.keyClick(canvas, Qt.Key.Key_Backspace)
    QTest.keyClick(canvas, Qt.Key.Key_V, HELD.ShiftModifier)
    QTest.keyClicks(canvas, "s")
    shown.settle()
    assert session.result is before and len(shown.layers.centres.layer.data) == len(before.nuclei)
    assert shown.layers.masks.layer.visible and not shown.own.visible
    assert session.tool == "move"  # napari's own key for that tool.

    QTest.keyClick(canvas, Qt.Key.Key_Delete)
    shown.settle()
    assert {n.label for n in session.result.removed} == {first.label, second.label}
    QTest.keyClick(canvas, Qt.Key.Key_Z, HELD.ControlModifier)
    shown.settle()
    assert list(shown.layers.centres.layer.features["label"]) == [n.label for n in before.nuclei]
