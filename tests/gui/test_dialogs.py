"""The window names its own fields, where the command line names flags."""

import ast
import re
from pathlib import Path

import pytest

import napari_sinkhorn_seg
from napari_sinkhorn_seg.errors import InputError, Notice, Remedy
from napari_sinkhorn_seg.gui.common.dialogs import Message, explain

SOURCE = Path(napari_sinkhorn_seg.__file__).parent


@pytest.mark.parametrize(
    ("remedy", "expected"),
    [
        (Remedy("scene"), "the Scene field"),
        (Remedy("axes", "ZCYX"), "ZCYX in the Axes field"),
        (Remedy("reporter", "none"), "None in the Reporter field"),
        (Remedy("voxel_size", "1.5 0.3 0.3"), "1.5 0.3 0.3 in the Voxel size fields"),
        (Remedy("labels"), "the Start from field"),
        ("worm --time 2.tif", "worm --time 2.tif"),
    ],
)
def test_errors_and_notices_name_fields(remedy, expected):
    assert explain(InputError("Use ", remedy, ".")).text == f"Use {expected}."
    assert Message.of("Done.", [Notice("Use ", remedy)]).text == f"Done. Use {expected}"


def texts_in(path):
    """The file's strings, other than its docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
    return [value for value in constants if isinstance(value, str)]


def test_only_the_command_line_names_flags():
    """A hint that spells out a whole command may. All other text holds a `Remedy`."""
    files = [path for path in SOURCE.rglob("*.py") if path.parent.name != "cli"]
    texts = [text for path in files for text in texts_in(path) if "sinkhorn-seg " not in text]
    assert len(texts) > 1000
    assert not [text for text in texts if re.search(r"\w --[a-z]{3}", text)]


def test_no_hint_says_ctrl_where_a_mac_has_cmd():
    """Keys stand alone, for Qt to read or for `key_name` to spell."""
    texts = [text for path in SOURCE.glob("gui/**/*.py") for text in texts_in(path)]
    with_ctrl = [text for text in texts if "Ctrl" in text]
    assert with_ctrl and not [text for text in with_ctrl if " " in text]
