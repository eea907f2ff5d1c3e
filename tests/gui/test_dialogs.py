"""The window names its own fields, where the command line names flags."""

import ast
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
