"""The Tracks tab, and the window in which pairs are checked."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog

from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline.edits import Rename
from napari_sinkhorn_seg.synthetic.recording import VOXEL_SIZE_UM, synthetic_recording
from tests.gui.driver import CONTROL, LEFT, read_rows
from tests.recording.support import recording, write_named, write_tracks


def settle(user):
    panel = user.dock.tracks
    window = panel.pairs_window
    user.wait(lambda: not (panel.jobs.busy or (window and window.jobs.busy)))
    user.settle()


def open_window(user):
    user.click("Check the pairs…")
    settle(user)
    window = user.dock.tracks.pairs_window
    window.activateWindow()
    user.wait(window.isActiveWindow)
    return window


def answer(user, window, *keys, **options):
    user.wait(lambda: window.takes_answers)
    user.press(*keys, on=window.table, **options)


def click_at(window, axes, place):
    window.picture.draw()
    x, y = axes.transData.transform(place) / window.picture.device_pixel_ratio
    QTest.mouseClick(window.picture, LEFT, pos=QPoint(round(x), window.picture.height() - round(y)))


def choose(user, title, path, within):
    with (
        mock.patch.object(QFileDialog, "getOpenFileName", return_value=(str(path), "")),
        mock.patch.object(QFileDialog, "getSaveFileName", return_value=(str(path), "")),
    ):
        user.click(title, within)
    settle(user)


@pytest.mark.slow
def test_tracks_are_matched_checked_and_kept_with_the_result(user, small, tmp_path):
    sample = synthetic_recording(small.truth)
    tracks, panel = sample.tracks, user.dock.tracks
    rows = zip(tracks.track, tracks.time, *(tracks.xyz_um / VOXEL_SIZE_UM[::-1]).T, strict=True)
    write_csv(tmp_path / "run.csv", ("track", "t", "x_px", "y_px", "z_px"), rows)
    write_stack(
        tmp_path / "volume.tif", Stack(sample.volume[None], VOXEL_SIZE_UM, Channels(white=0))
    )
    small.show(user).tab("Tracks")
    choose(user, "Open…", tmp_path / "run.csv", panel)
    assert "Voxel size fields" in user.message and not user.result.recordings
    for field, size in zip(panel.sizes, ("1,5", "0.5", "0.5"), strict=True):
        QTest.keyClicks(field, size)
    user.click("Match")
    settle(user)
    assert panel.summary.text().startswith(f"{len(tracks.ids)} tracks")
    first = user.result.recordings[0].tracks

    window = open_window(user)
    window.time.setValue(7)
    choose(user, "Volume…", tmp_path / "volume.tif", window)
    assert window.time.value() == 0 and window.picture.overview.images
    # The track that lies farthest from all others cannot be missed with the mouse.
    seen = tracks.xyz_um[tracks.at(0), :2]
    lonely = np.sort(np.linalg.norm(seen[:, None] - seen, axis=2))[:, 1].argmax()
    row, overview = int(tracks.track[lonely]), window.picture.overview
    upright = np.ptp(seen[:, 0]) >= np.ptp(seen[:, 1])
    click_at(window, overview, seen[lonely] if upright else seen[lonely, ::-1])
    label = first[row].label
    assert (window.track, window.nucleus.value()) == (row, label)

    def track():
        return user.result.recordings[0].tracks[row]

    answer(user, window, "Delete")
    assert track().broken == (label,) and track().label != label
    answer(user, window, "Z", modifier=CONTROL)
    assert user.result.recordings[0].tracks == first
    answer(user, window, "Return", "Return")  # The second is a slip.
    assert track().pinned and user.result.recordings[0].corrections == 1

    user.session.edit("Renamed", (label,), lambda _: [Rename(label, "<b>my cell")])
    user.settle()
    choose(user, "Save names…", tmp_path / "names.csv", window)
    saved = read_rows(tmp_path / "names.csv")[row]
    assert (saved["name"], saved["confidence"], saved["status"]) == ("<b>my cell", "1", "pinned")
    choose(user, "Save names…", tmp_path / "run.csv", window)
    assert "would replace run.csv itself" in window.message.text()
    QTest.keyClick(window, Qt.Key.Key_Escape)

    # Another session, as after reopening the result.
    kept = user.result
    user.space.show_result(kept, small.stack, user.form.source())
    user.settle()
    user.tab("Tracks")
    assert panel.pairs is None and "1 pinned" in panel.summary.text()
    assert open_window(user).pairs.recording == kept.recordings[0]
    panel.pairs_window.close()
    user.click("Remove")
    assert not user.result.recordings
    user.click("Undo")
    assert user.result.recordings == kept.recordings


@pytest.mark.slow
def test_names_from_a_table(user, tmp_path):
    panel, tracks = user.dock.tracks, recording().tracks
    user.tab("Tracks")
    choose(user, "Open…", write_tracks(tmp_path / "run.csv"), panel)
    choose(user, "Table…", write_named(tmp_path / "named.csv"), panel)
    user.click("Match")
    settle(user)
    window = open_window(user)
    window.select(0)
    user.pick(window.nucleus, "no nucleus")
    answer(user, window, "Return")
    assert "cannot keep pins" in panel.summary.text()
    answer(user, window, "Z", modifier=CONTROL)
    assert not panel.recording.corrections
    user.click("Redo", window)
    window.close()
    choose(user, "Table…", tmp_path / "named.csv", panel)
    assert "not saved" in user.answer("Cancel")
    choose(user, "Save names…", tmp_path / "names", panel)
    names = [row["name"] for row in read_rows(tmp_path / "names.csv")]
    assert names[0] == "" and np.equal(names, recording().true_names).mean() > 0.9

    wide = replace(tracks, xyz_um=tracks.xyz_um * (2, 2, 1))
    choose(user, "Open…", write_tracks(tmp_path / "wide.csv", wide), panel)
    assert "voxel size is probably wrong" in panel.summary.text()
