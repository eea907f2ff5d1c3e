"""The parts of the plugin that need no window."""

import pytest

from napari_sinkhorn_seg.gui.common.dialogs import in_dock_terms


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
