import json
import math
import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.pipeline.edits import Confirm, ConfirmAll, Delete, Rename, apply_edit
from napari_sinkhorn_seg.store.results import load_result, save_result
from napari_sinkhorn_seg.study.batch import run_study
from napari_sinkhorn_seg.study.neurons import neuron_summary
from napari_sinkhorn_seg.study.options import Options
from napari_sinkhorn_seg.study.receipt import read_receipt
from napari_sinkhorn_seg.study.record import is_study
from napari_sinkhorn_seg.study.summary import read_findings, refresh, write_study
from napari_sinkhorn_seg.study.worm import Listing, Neuron, Worm

FORMATS = Path(__file__).parents[1] / "formats" / "study-1"
WORM = "=wörm &amp; #1"
NEURON = "<script>document.body.remove()</script>"
pytestmark = pytest.mark.usefixtures("worked")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data.strip())


def edit(folder, make_edit):
    result = load_result(folder)
    labels = {nucleus.name: nucleus.label for nucleus in result.nuclei}
    save_result(apply_edit(result, make_edit(labels)), folder)


@pytest.fixture
def study(lab, worked):
    lab.image("a.tif", f"{WORM}.tif", "few.tif", reporter=True)
    (lab.data / "zero.tif").touch()
    lab.batch()
    edit(lab.out / WORM, lambda labels: Rename(labels["PDA"], NEURON))
    edit(lab.out / "few", lambda labels: Delete((labels["ALNL"], labels["PLML"], labels["PDA"])))
    lab.batch()
    return lab


def test_the_report_is_whole_ordered_and_only_text(study):
    page = Page((study.out / "report.html").read_text("utf-8"))
    listed = [
        text
        for text in page.texts[page.texts.index("Worms") :]
        if text in ("a", "few", "zero", WORM)
    ]
    assert listed[:2] == ["zero", "few"] and WORM in listed
    assert NEURON in page.texts
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    pictures = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(pictures) == 3 + 2 and all(src.startswith("data:image/") for src in pictures)
    assert any("zero.tif is truncated or damaged" in text for text in page.texts)

    figure = ElementTree.parse(study.out / "reporter.svg").getroot()
    assert {WORM, "ALN"} <= set(figure.itertext())
    assert f"'{WORM}" in {row["worm"] for row in study.rows()}
    assert (study.out / "neurons.csv").read_bytes().startswith(b"\xef\xbb\xbfworm,")


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
@pytest.mark.slow
def test_a_browser_shows_the_names_as_they_are(study, tmp_path):
    offline = "background-networking component-update sync quic gpu"
    command = ["chromium", "--headless", "--no-first-run", f"--user-data-dir={tmp_path / 'user'}"]
    command += [f"--disable-{feature}" for feature in offline.split()]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command += ["--dump-dom", (study.out / "report.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout
    assert {WORM, NEURON} <= set(Page(shown.decode()).texts)


@pytest.mark.slow
def test_the_reporter_table_is_neuron_by_worm(lab):
    lab.image("a.tif", "b.tif", reporter=True)
    lab.image("plain.tif")
    lab.batch()
    edit(lab.out / "b", lambda labels: Delete((labels["PLML"],)))
    lab.batch()
    table = {row.pop("name"): row for row in lab.rows("reporter.csv")}
    measured = np.array([float(table[n]["a"]) for n in ("PDA", "DVB", "PHAL", "ALNL", "PLML")])
    assert measured / measured.max() == pytest.approx(lab.reporter / 900, abs=0.12)
    assert table["PLML"].keys() == {"a", "b"} and table["PLML"]["b"] == ""
    ratios = {row["name"]: row["a"] for row in lab.rows("reporter_ratio.csv")}
    assert ratios == {row["name"]: row["reporter_ratio"] for row in lab.rows("a/centers.csv")}


@pytest.mark.slow
def test_reporter_files_go_with_the_reporter(lab):
    lab.image("a.tif", reporter=True)
    lab.batch()
    assert len(list(lab.out.glob("reporter*"))) == 5
    lab.batch("--reporter", "none")
    assert not [*lab.out.glob("reporter*"), *lab.out.glob("expression*")]


def test_an_unreadable_table_of_centres_fails_alone(lab, capsys):
    lab.image("a.tif", "b.tif")
    lab.batch()
    (lab.out / "a" / "centers.csv").write_text("name,confidence\nPDA,sure\n")
    assert lab.batch() == 1
    assert "centers.csv, row 2" in capsys.readouterr().err
    assert {row["worm"] for row in lab.rows()} == {"b"}


def test_the_summary_counts_and_averages_by_group(lab):
    lab.image("a.tif", "b.tif", "c.tif", reporter=True)
    table = lab.folder / "stacks.csv"
    table.write_text("stack,group\ndata/a.tif,wild\ndata/b.tif,wild\ndata/c.tif,=mutant")
    lab.batch("--handedness", "right", inputs=[table])
    for worm in "abc":
        edit(lab.out / worm, lambda labels: Confirm(labels["ALNL"]))
    edit(lab.out / "c", lambda labels: Delete((labels["PLML"],)))
    lab.batch("--handedness", "right")  # With no table, so the groups are those remembered.
    rows = {(row["name"], row["group"]): row for row in lab.rows("summary.csv")}
    counts = {key: (row["found"], row["worms"]) for key, row in rows.items() if key[0] == "PLML"}
    assert counts == {("PLML", "wild"): ("2", "2"), ("PLML", "'=mutant"): ("0", "1")}
    wild = [r for r in lab.rows() if (r["name"], r["group"]) == ("ALNL", "wild")]
    levels, summary = [float(row["reporter"]) for row in wild], rows["ALNL", "wild"]
    assert float(summary["reporter"]) == pytest.approx(np.mean(levels), rel=1e-5)
    assert float(summary["reporter_sd"]) == pytest.approx(np.std(levels, ddof=1), abs=1e-3)
    assert "=mutant: found" in Page((lab.out / "report.html").read_text("utf-8")).texts


def test_the_summary_keeps_regions_and_unsure_names_apart():
    def worm(region, name, confidence, level):
        neurons = (Neuron(name, confidence, level, math.nan),)
        run, sought = {"nuclei": 1}, {name: region}
        return Worm(folder=Path(), listing=Listing(), run=run, neurons=neurons, sought=sought)

    worms = [worm("head", "RID", 1, 10), worm("head", "RID", 0.5, 900), worm("tail", "PDA", 1, 5)]
    rows = [(r.name, r.worms, r.found, r.sure, r.reporter) for r in neuron_summary(worms)]
    assert rows == [("PDA", 1, 1, 1, 5), ("RID", 2, 2, 1, 10)]


def test_a_cancelled_batch_lists_what_it_finished_and_a_saved_worm_moves_down(lab, worked):
    lab.image("a.tif", "b.tif", "c.tif")
    shares = []

    def progress(share, stage):
        shares.append(share)
        if share > 0.5:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        run_study([lab.data], lab.out, Options(atlas=lab.folder / "atlas.json"), progress=progress)
    assert shares == sorted(shares) and worked == lab.folders() == ["a", "b"]
    assert is_study(lab.out) and not is_study(lab.out / "a")
    first, second = read_findings(lab.out).worms
    edit(first.folder, lambda labels: ConfirmAll(tuple(labels.values())))
    assert refresh(lab.out) == ()
    listed = [(worm.name, worm.confirmed) for worm in read_findings(lab.out).worms]
    assert listed == [(second.name, 0), (first.name, 5)]
    assert {row["worm"] for row in lab.rows() if row["status"] == "confirmed"} == {first.name}


def test_version_2_of_the_stored_files_opens():
    folder = FORMATS.with_name("study-2")
    assert read_receipt(folder).asked["region"] == "auto"
    (worm,) = read_findings(folder).worms
    assert (worm.name, worm.group, worm.has_result) == ("cut", "mutant", False)
    assert "damaged" in worm.failure


def test_version_1_of_the_stored_files_opens(tmp_path):
    receipt = read_receipt(FORMATS)
    assert (receipt.evidence, receipt.pooled) == (-0.5, "right")
    shutil.copy(FORMATS / "study.json", tmp_path)
    (tmp_path / "neurons.csv").write_bytes(b"worm\n")
    write_study(tmp_path)
    assert not list(tmp_path.glob("*kept*"))


@pytest.mark.parametrize(
    ("name", "use"),
    [("batch.json", read_receipt), ("study.json", write_study)],
)
def test_a_newer_version_is_refused(tmp_path, name, use):
    newer = json.loads((FORMATS / name).read_text()) | {"format_version": 99}
    (tmp_path / name).write_text(json.dumps(newer))
    with pytest.raises(InputError, match="Update"):
        use(tmp_path)
