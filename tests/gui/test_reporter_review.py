"""The reporter and the flags on fates, as the review shows them."""

from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import QPoint

from napari_sinkhorn_seg.gui.images.layer_input import describe_layers
from napari_sinkhorn_seg.gui.review.table import REPORTER
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline.fates import FateFlag
from napari_sinkhorn_seg.pipeline.reporter import reporter_calls
from tests.gui.conftest import Worm
from tests.gui.driver import CONTROL
from tests.gui.test_views import colour_on_screen


@pytest.fixture(scope="module")
def lit(small, tmp_path_factory):
    """The small head, with a reporter in every twentieth nucleus."""
    stack, chosen = small.stack, small.result.nuclei[5::20]
    inside = np.isin(small.result.label_image(), [n.label for n in chosen])
    gfp = np.random.default_rng(0).poisson(20 + 400 * inside).astype(stack.data.dtype)
    data, names = np.concatenate([stack.data, gfp[None]]), (*stack.channel_names, "GFP")
    channels = replace(stack.channels, reporter=len(stack.data))
    path = tmp_path_factory.mktemp("lit") / "worm.tif"
    write_stack(path, replace(stack, data=data, channels=channels, channel_names=names))
    return Worm(path, chosen)


@pytest.mark.slow
def test_seeing_reviewing_and_overruling_the_reporter(user, lit):
    lit.show(user)
    panel, calls = user.dock.review.reporter, reporter_calls(user.result)
    on = {label for label, row in user.table_rows().items() if row[REPORTER] == "++"}
    assert len(on) == len(lit.truth) and f"{len(on)} on" in panel.counts.text()
    assert {mark.label for text, mark in user.written().items() if "++" in text} == on

    user.click("Reporter")
    dark = colour_on_screen(user, user.pixel_of(lit.truth[0].xyz_um) + QPoint(3, 3))
    paper = colour_on_screen(user, QPoint(300, 3))
    assert np.ptp(dark) == np.ptp(paper) == 0 and dark[0] < 0.4 < paper[0]

    user.pick(user.dock.review.order, "Expressing cells")
    assert set(user.table_rows()) == set(calls.to_check)
    visited = set()
    for _ in calls.to_check:
        user.press("Tab", on=user.screen)
        visited.add(user.session.current.label)
    assert visited == set(calls.to_check)

    label = min(on)
    user.click_row(label)
    user.pick(panel.call, "off")
    assert user.result.overruled_calls == {label: "off"} and label not in user.table_rows()
    user.press("Z", modifier=CONTROL)
    assert not user.result.overruled_calls

    strip = panel.strip
    user.drag(strip.rect().center(), QPoint(strip.width() - 1, 5), on=strip)
    assert user.result.reporter_threshold > calls.threshold and "0 on" in panel.counts.text()
    panel.threshold.setFocus()
    panel.threshold.selectAll()
    user.type("100")
    user.press("Return")
    assert user.result.reporter_threshold == 100
    assert not any(nucleus.certainty for nucleus in user.result.nuclei)
    user.click("Auto")
    assert user.result.reporter_threshold is None

    user.space.show_result(lit.result, lit.stack, describe_layers(user.form.images))
    assert set(user.table_rows()) == set(calls.to_check)  # The next worm is reviewed alike.


@pytest.mark.slow
def test_the_flags_on_fates_are_shown(user, small, monkeypatch):
    odd, gone = small.result.nuclei[3], small.result.missing_names()[0]
    flags = (
        FateFlag("RIAL", "colour", odd.label, "Odd hue."),
        FateFlag(gone, "absent", None, "Gone."),
    )
    for module in ("editing.evidence", "review.checklist", "review.tab"):
        monkeypatch.setattr(f"napari_sinkhorn_seg.gui.{module}.fate_flags", lambda _: flags)
    small.show(user)
    user.dock.review.filter.setCurrentText("Flagged")
    assert list(user.table_rows()) == [odd.label]
    user.click_row(odd.label)
    user.settle()
    assert "Odd hue." in user.card.remarks.text()
    assert any("⚠" in text and mark.label == odd.label for text, mark in user.written().items())
    if "Gone." not in user.dock.review.warnings.label.text():
        user.click("Show")
    assert "Gone." in user.dock.review.warnings.label.text()
