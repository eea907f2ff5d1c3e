"""Expression and fates, from the rules for one animal to a whole batch."""

import json
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.pipeline.edits import Answer, Note, SetCall, apply_edit
from napari_sinkhorn_seg.store.results import load_result, save_result
from napari_sinkhorn_seg.study.design import Declaration, Design
from napari_sinkhorn_seg.study.expression import states_of
from napari_sinkhorn_seg.study.findings import Findings
from napari_sinkhorn_seg.study.groups import folder_groups
from napari_sinkhorn_seg.study.reading import read_worm
from napari_sinkhorn_seg.study.record import Record, read_record
from napari_sinkhorn_seg.study.statistics import Share, compare
from napari_sinkhorn_seg.study.worm import Listing, LitCell, Worm
from tests.io.support import rows_of
from tests.study import planted
from tests.study.planted import ABSENT, ALWAYS_ON, CONTROL, MODEL, MUTANT, RECOLOURED, SWITCHED_OFF

pytestmark = pytest.mark.usefixtures("worked")


@pytest.fixture
def study(tmp_path_factory, tmp_path):
    return planted.planted_study(tmp_path_factory, tmp_path)


def batch(study, *flags):
    flags = (*flags, "--handedness", "right", "--region", "head")
    return main(["batch", str(study.with_name("stacks")), "--out", str(study), *flags])


def worm(*lit, group="", in_view=("RIAL", "RIAR", "AVL")):
    run, fates = {"input": {}}, dict.fromkeys(in_view, "")
    return Worm(
        folder=Path(), listing=Listing(group=group), run=run, fates=fates, has_calls=True, lit=lit
    )


def lit(call="on", name="RIAL", **classes):
    return LitCell(1, name, call, 100.0, classes or {"RIA": 1.0})


def test_a_batch_finds_what_was_planted(study, worked, capsys):
    assert batch(study, "--control", CONTROL) == 0 and not worked
    rows = rows_of(study / "expression.csv")
    assert list(rows[0])[:7] == ["class", "group", "animals", "expressing", "unsure", "p", "q"]
    expressing = {(r["class"], r["group"]): r["expressing"] for r in rows if r["expressing"] != "0"}
    on = [(ALWAYS_ON, CONTROL), (ALWAYS_ON, MUTANT), (SWITCHED_OFF, CONTROL)]
    assert expressing == dict.fromkeys(on, "4")
    assert all((row["q"] == "") == (row["group"] == CONTROL) for row in rows)
    assert [row["class"] for row in rows if float(row["q"] or 1) < 0.05] == [SWITCHED_OFF]
    assert "RIG" not in {row["class"] for row in rows}  # The stacks end before its place.

    fates = rows_of(study / "fates.csv")
    assert list(fates[0])[:7] == ["class", "group", "change", "animals", "affected", "p", "q"]
    first = {row["class"]: (row["change"], row["affected"]) for row in fates[:2]}
    assert first == {ABSENT: ("absent", "4"), RECOLOURED: ("colour", "4")}
    atlas, like = bundled_atlas("head"), "".join(row["resembles"] for row in fates[:2])
    seen, given = (atlas.colour.mean[atlas.names.index(f"{name}L")] for name in (like, MODEL))
    assert seen == pytest.approx(given, abs=0.6)

    said, report = capsys.readouterr().out, (study / "report.html").read_text("utf-8")
    assert f"{SWITCHED_OFF} is switched off" in said and "Few animals" in said
    assert (
        report.index("is switched off") < report.index("answered for 0 of") < report.index("<img")
    )
    assert f'alt="{RECOLOURED} in mutant_1"' in report and "rest on a guess" not in report
    texts = {
        f: set(ElementTree.parse(study / f"{f}.svg").getroot().itertext())
        for f in ("expression", "reporter")
    }
    assert {ALWAYS_ON, SWITCHED_OFF, CONTROL, MUTANT} <= texts["expression"] & texts["reporter"]
    assert {"4/4", "0/4"} <= texts["expression"] and RECOLOURED not in texts["reporter"]
    assert all((study / f"{name}.pdf").read_bytes().startswith(b"%PDF") for name in texts)


def test_a_declared_change_names_its_group_and_is_not_its_own_evidence(study, worked):
    def names(worm):
        return {n.name: n.confidence for n in load_result(study / worm).nuclei}

    mine = apply_edit(load_result(study / "mutant_1"), Note(1, "mine"))
    save_result(mine, study / "mutant_1")
    before = names("mutant_2").get(f"{RECOLOURED}L", 0)
    declared = [
        "--declare",
        MUTANT,
        RECOLOURED.lower(),
        "color",
        "--declare",
        MUTANT,
        ALWAYS_ON,
        "absent",
    ]
    assert batch(study, "--control", CONTROL, *declared) == 0
    assert names("mutant_2")[f"{RECOLOURED}L"] > max(before + 0.2, 0.5)
    assert f"{ALWAYS_ON}L" in names("wt_1").keys() - names("mutant_1").keys()
    assert dict(load_result(study / "mutant_2").declared.resembles).keys() == {RECOLOURED}
    assert load_result(study / "mutant_1").nucleus(1).note == "mine"
    fates = {row["class"]: row for row in rows_of(study / "fates.csv")}
    assert (fates[RECOLOURED]["affected"], fates[RECOLOURED]["decision"]) == ("4", "colour")
    assert (fates[ALWAYS_ON]["affected"], fates[ALWAYS_ON]["decision"]) == ("0", "absent")
    # Its nuclei have lost their names, and are still accounted for.
    cells = [row for row in rows_of(study / "reporter_cells.csv") if row["worm"] == "mutant_2"]
    assert len(cells) == 2 and not worked
    assert batch(study) == 0 and not worked and read_record(study).design.control == CONTROL


def test_doubt_and_an_overruled_call_reach_the_summary(study):
    def state_after(*edits):
        result = start
        for edit in edits:
            result = apply_edit(result, edit)
        save_result(result, study / "wt_1")
        return states_of(read_worm(study / "wt_1", Listing())[0])[ALWAYS_ON]

    start = load_result(study / "wt_1")
    both = {n.label: n.name for n in start.nuclei if n.name[:-1] == ALWAYS_ON}
    assert state_after(*(Answer(*each, "probably") for each in both.items())) == "unsure"
    assert state_after(*(Answer(*each, "class") for each in both.items())) == "on"
    assert state_after(SetCall(tuple(both), "off")) == "off"


def test_a_corrected_worm_of_an_earlier_release_gets_its_calls(study):
    centers = study / "wt_1" / "centers.csv"
    centers.write_text(centers.read_text("utf-8").replace("reporter_call", "other"), "utf-8")
    (study / "wt_1" / "checklist.csv").write_text("name\nOLLL\n", "utf-8")
    states = states_of(read_worm(study / "wt_1", Listing())[0])
    assert (states[ALWAYS_ON], states[ABSENT]) == ("on", "off")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--control", "N2"], "'N2' is not in this study. Choose unc-42 or wild type."),
        (["--declare", MUTANT, "XYZ", "absent"], "no neuron 'XYZ'"),
        (["--declare", MUTANT, "RIA", "gone"], "cannot be 'gone'"),
    ],
)
def test_a_faulty_design_is_refused_and_changes_nothing(study, capsys, flags, message):
    before = (study / "study.json").read_bytes()
    assert batch(study, *flags) == 2
    assert message in capsys.readouterr().err and (study / "study.json").read_bytes() == before


def test_the_animal_is_the_unit_and_an_unsure_cell_is_never_dropped():
    worms = [
        worm(lit(), lit(name="RIAR")),
        worm(lit("dim")),
        worm(replace(lit(RIA=0.6, AVL=0.3), doubted=True)),
        worm(lit("unsure")),
        worm(lit(name="", AVL=0.01)),
        worm(in_view=["AVL"]),
    ]
    findings = Findings(worms, Design())
    counts = {
        r.neuron_class: (r.animals, r.expressing, r.dim, r.unsure) for r in findings.expression
    }
    assert counts == {"RIA": (5, 2, 1, 2), "AVL": (6, 0, 0, 1)}
    assert [cell for _, cell in findings.unsure_cells] == [w.lit[0] for w in worms[2:5]]


def test_a_likely_name_is_sure_if_the_rest_of_its_own_group_express_there():
    likely = [worm(lit(RIA=0.6, AVL=0.1), group=group) for group in "ab"]
    rows = Findings(
        [*likely, *[worm(lit(), group="a")] * 3, *[worm(group="b")] * 3], Design()
    ).expression
    assert [(r.expressing, r.unsure) for r in rows if r.neuron_class == "RIA"] == [(4, 0), (0, 1)]


def test_the_sides_are_said_to_rest_on_a_guess_until_the_hand_is_set(lab):
    lab.image("a.tif")
    for flags, guessed in (([], True), (["--handedness", "right"], False)):
        lab.batch(*flags)
        report = (lab.out / "report.html").read_text("utf-8")
        assert report.count("Left and right rest on a guess") == guessed


def test_unsure_animals_are_left_out_of_the_test():
    worms = (
        [worm(lit(), group="a")] * 5 + [worm(lit("unsure"), group="b")] * 3 + [worm(group="b")] * 2
    )
    row = Findings(worms, Design("a")).expression[-1]
    assert (row.neuron_class, row.p) == ("RIA", stats.fisher_exact([[0, 2], [5, 0]]).pvalue)


@pytest.mark.parametrize(
    ("groups", "control", "said"),
    [
        ("a", None, "only one worm"),
        ("aa", "a", "only one group"),
        ("ab", None, "No group is the control"),
        ("ab", "c", "The control, c, has no worm"),
        ("aaabbb", "a", "Too few animals"),
    ],
)
def test_what_cannot_be_compared_is_said(groups, control, said):
    findings = Findings([worm(lit(), group=group) for group in groups], Design(control))
    assert said in findings.caveats()[0] and "RIA" in findings.on_expression()[0]


def test_q_allows_for_the_classes_that_could_differ_and_holds_under_the_null():
    silent, differing = (Share(0, 8), Share(1, 8)), (Share(1, 8), Share(7, 8))
    (p, q), *rest = compare([differing, (Share(4, 8), Share(4, 8)), *[silent] * 100])
    assert q == pytest.approx(2 * p) and {q for _, q in rest} == {1}
    rng = np.random.default_rng(0)
    studies = rng.binomial(8, rng.uniform(size=(200, 40, 1)), (200, 40, 2)).tolist()
    least = [
        min(q for _, q in compare([(Share(a, 8), Share(b, 8)) for a, b in s])) for s in studies
    ]
    assert np.mean(np.less(least, 0.05)) <= 0.05


@pytest.mark.parametrize("path", ["C:\\x\\{0}\\day{1}\\w.tif", "/x/day{1}/{0}/w.tif"])
def test_folders_named_by_genotype_come_first(path):
    stacks = {f"{g}{day}": path.format(g, day) for g in ("N2", "lin-11") for day in (1, 2)}
    assert [set(way.values()) for way in folder_groups(stacks)] == [
        {"N2", "lin-11"},
        {"day1", "day2"},
    ]
    assert not folder_groups({"a": "/x/a/w.tif", "b": "/x/b/w.tif"})


def test_a_renamed_group_keeps_its_role_and_decisions():
    listings = {"a": Listing(group="wt"), "b": Listing(group="m"), "c": Listing(group="n")}
    record = Record(listings, Design("wt", (Declaration("m", "RIA", "absent"),)))
    record.regroup({"a": "N2", "b": "unc-42"})
    assert (record.design.control, record.design.declared("unc-42").absent) == ("N2", ("RIA",))
    record.regroup({"b": "n"})  # Joining another group must not change how that is named.
    assert not record.design.declared("n").absent


def test_version_3_of_the_record_opens():
    folder = Path(__file__).parents[1] / "formats" / "study-3"
    assert json.loads((folder / "study.json").read_text("utf-8"))["format_version"] == 3
    design = Design("wild type", (Declaration("unc-42", "RIA", "colour"),), blind=True)
    record = read_record(folder)
    assert (record.design, record.groups, len(record.left_out)) == (
        design,
        {"wild type", "unc-42"},
        1,
    )
