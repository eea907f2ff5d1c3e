"""Files that earlier versions wrote must keep opening. Add to these files; never remake them."""

from pathlib import Path

import numpy as np
import pytest

from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.io.atomic import recover
from napari_sinkhorn_seg.io.tables.cell_table import read_cell_table
from napari_sinkhorn_seg.pipeline.edits import Confirm, Split, apply_edit
from napari_sinkhorn_seg.pipeline.review import to_review
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.store.decisions import decisions_digest
from napari_sinkhorn_seg.store.results import has_corrections, load_result, parse_run, save_result
from napari_sinkhorn_seg.store.settings_file import SavedSettings, read_settings
from napari_sinkhorn_seg.store.stack_link import search_hint
from tests.io.support import contents, rows_of

HERE = Path(__file__).parent
# Git may change the line ends of centers.csv, which then counts as changed by hand.
pytestmark = pytest.mark.filterwarnings("ignore:centers.csv in")


def test_result_1(tmp_path):
    folder = HERE / "result-v1"
    result = load_result(folder)
    assert has_corrections(folder)
    assert {nucleus.region for nucleus in result.nuclei} == {"tail"}
    assert {nucleus.name: nucleus.status for nucleus in (*result.nuclei, *result.removed)} == {
        "PDA": "confirmed",
        "=A1": "confirmed",
        "ALNL": "auto",
        "PLML": "auto",
        "DVB": "deleted",
    }
    table = read_cell_table(folder / "centers.csv")
    assert table.automatic().tolist() == [not nucleus.pinned for nucleus in result.nuclei]
    voxels = np.rint(table.cells.xyz_um[:, ::-1] / result.voxel_size_um).astype(int)
    assert result.label_image()[*voxels.T].tolist() == [n.label for n in result.nuclei]

    save_result(apply_edit(result, Confirm(result.nuclei[0].label)), tmp_path)
    then, now = (rows_of(place / "centers.csv") for place in (folder, tmp_path))
    assert list(now[0])[: len(then[0])] == list(then[0])
    assert [row["name"] for row in now] == [row["name"] for row in then]
    then, now = (parse_run((place / "run.json").read_bytes(), "") for place in (folder, tmp_path))
    assert then.keys() <= now.keys()


def test_result_2():
    result = load_result(HERE / "result-v2")
    assert [(n.label, n.name, n.status) for n in result.nuclei if n.pinned] == [
        (10, "DVB", "confirmed")
    ]
    assert (result.nucleus(20).hint, result.removed[0].label) == ("PDA", 50)
    assert result.voxels.grid.shape_zyx < result.shape_zyx
    table = read_cell_table(HERE / "result-v2" / "centers.csv")
    voxels = np.rint(table.cells.xyz_um[:, ::-1] / result.voxel_size_um).astype(int)
    assert result.label_image()[*voxels.T].tolist() == [10, 20, 30, 40]
    assert len(apply_edit(result, Split(30)).nuclei) == 5


def test_result_3():
    result = load_result(HERE / "result-v3")
    assert [(n.label, n.certainty, n.answer, n.note, n.overruled_call) for n in result.nuclei] == [
        (10, "certain", "", "", "off"),
        (20, "probably", "PDA", "", ""),
        (30, "unknown", "", "", ""),
        (40, "", "", "dim, =near the gut", ""),
    ]
    assert (result.absent_names, result.reporter_threshold) == ((result.removed[0].name,), 12.5)
    tracks = [(t.id, t.label, t.pinned, t.broken) for t in result.recordings[0].tracks]
    assert tracks == [("7", 10, True, ()), ("8", 0, False, (30,))]
    run = parse_run((HERE / "result-v3" / "run.json").read_bytes(), "")
    assert (run["decisions_sha256"], run["to_review"]) == (
        decisions_digest(result),
        len(to_review(result)),
    )
    assert apply_edit(result, Confirm(40)).nucleus(20).doubt == "probably"


def test_the_journal_of_a_killed_export_1(tmp_path):
    (tmp_path / ".~0a1b2c" / "n").mkdir(parents=True)
    (tmp_path / ".~0a1b2c" / "journal-1.json").write_text('[["kept"], ["stale"]]')
    for name, text in {".~0a1b2c/n/kept": "new", "kept": "old", "stale": "old"}.items():
        (tmp_path / name).write_text(text)
    recover(tmp_path)
    assert contents(tmp_path) == {"kept": b"new"}


def test_atlas_1():
    atlas = load_atlas(HERE / "atlas-v1.json")
    assert (atlas.names, atlas.region) == (("PDA", "DVB", "PHAL", "ALNL", "PLML"), "tail")
    assert np.linalg.norm(atlas.xyz_um[0] - atlas.xyz_um[1]) == pytest.approx(38**0.5, abs=0.01)
    assert atlas.colours[[0, 1, 3]].argmax(axis=1).tolist() == [1, 2, 0]


def test_settings_1():
    assert read_settings(HERE / "settings-v1.json") == SavedSettings(
        settings=Settings(handedness="left", region="head", nucleus_radius_um=1.3, sensitivity=1.5),
        voxel_size_um=(1.5, 0.27, 0.27),
        channels={"red": 3, "white": "TagRFP", "reporter": "none"},
        axes="ZCYX",
    )


def test_the_keys_that_lead_back_to_a_stack(tmp_path):
    data = np.arange(60, dtype=np.uint16).reshape(1, 2, 10, 3)
    (tmp_path / "stack").write_bytes(data.tobytes())
    assert search_hint(tmp_path / "stack") == "fa160aa5de26398128601181b99cb448"
