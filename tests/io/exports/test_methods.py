from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import scipy

import napari_sinkhorn_seg as seg
from napari_sinkhorn_seg.io.exports.methods import methods_text
from napari_sinkhorn_seg.pipeline import edits
from tests.io.support import automatic, corrected


def test_an_export_states_its_date_versions_settings_and_corrections(tmp_path):
    before = date.today()
    seg.save_result(corrected(), tmp_path)
    text = (tmp_path / "methods.txt").read_text(encoding="utf-8")
    assert any(f"exported {day}" in text for day in (before, date.today()))
    assert f"napari-sinkhorn-seg {seg.__version__}" in text and f"SciPy {scipy.__version__}" in text
    assert "sensitivity = 1.0" in text and "right-handed (as set by the user)" in text
    assert "were: 1 confirmed unchanged, 1 renamed, 1 deleted." in text
    assert "earlier release" not in text


def test_corrections_that_an_earlier_release_did_not_count_are_not_passed_off_as_none():
    result = seg.load_result(Path(__file__).parents[2] / "formats" / "result-v2")
    assert "did not tell renaming from confirming" in methods_text(result, date.today())


def test_each_kind_of_correction_is_counted_once():
    result = automatic()
    assert "No correction" in methods_text(result, date.today())
    first, second, third, fourth, _ = result.nuclei
    for edit in (
        edits.Move(first.label, tuple(np.add(first.xyz_um, 0.3))),
        edits.Move(first.label, first.xyz_um),
        edits.Split(second.label),
        edits.Delete((third.label,), artefact=True),
        edits.Add(third.xyz_um),
    ):
        result = edits.apply_edit(result, edit)
    nuclei = tuple(
        replace(n, doubt="class") if n.label == fourth.label else n for n in result.nuclei
    )
    text = methods_text(replace(result, nuclei=nuclei, absent_names=("PDA",)), date.today())
    assert "1 given a class but no side, 1 added, 1 moved, 2 made by splitting, " in text
    assert "1 marked as absent" in text
