import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from napari_sinkhorn_seg.imaging.stack import Channels, Origin, Stack
from napari_sinkhorn_seg.io.stacks import describe_stack
from napari_sinkhorn_seg.store.home import recall_hand, remember_hand, user_folder

PROTEINS = ("mNeptune2.5", "CyOFP1", "mTagBFP2", "TagRFP-T")


def info(path="next.tif", pixel_um=0.32, z_scan="", names=PROTEINS):
    stack = Stack(np.zeros((4, 3, 5, 5)), (1, pixel_um, pixel_um), Channels(0, 1, 2, 3), names)
    return replace(describe_stack(stack, ""), origin=Origin(path, z_scan=z_scan))


def test_a_stored_hand_is_recalled_only_for_its_microscope():
    stored = Path(__file__).parents[1] / "formats" / "handedness-v1.json"
    shutil.copy(stored, user_folder() / "handedness.json")
    assert recall_hand(info()) == ("left", "first.tif")
    others = info("a.czi"), info(pixel_um=0.2), info(z_scan="up"), info(names=PROTEINS[::-1])
    assert not any(map(recall_hand, (*others, info(""))))


def test_only_the_stack_that_settled_a_hand_takes_it_back():
    remember_hand(info("a.tif"), "right")
    remember_hand(info("b.tif"), "auto")
    assert recall_hand(info()) == ("right", "a.tif")
    remember_hand(info("a.tif"), "auto")
    assert recall_hand(info()) is None


@pytest.mark.parametrize(
    ("text", "kept"), [('{"format_version": 2, "hands": {}}', True), ("[", False)]
)
def test_a_newer_file_is_left_alone_and_a_damaged_one_replaced(text, kept):
    (user_folder() / "handedness.json").write_text(text)
    remember_hand(info(), "left")
    assert ((user_folder() / "handedness.json").read_text() == text) == kept
    assert (recall_hand(info()) is None) == kept
