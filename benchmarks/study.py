"""Expression and fates in studies with planted changes: python -m benchmarks.study

Each stack is named with an atlas trained without its fold, and its handedness is given. Nothing is
reviewed. The constants were tuned on the seeds 0 to 9; others are a fairer test.
"""

import argparse
import csv
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.markdown import print_table
from benchmarks.planted_studies import PlantedStudy, PlantedWorm
from benchmarks.worms import fold_atlas
from napari_sinkhorn_seg.anatomy.body import centres_of
from napari_sinkhorn_seg.atlas.names import class_of
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.pipeline.edits import Declare, apply_edit
from napari_sinkhorn_seg.pipeline.fates import fate_flags
from napari_sinkhorn_seg.pipeline.pairing import pair_points
from napari_sinkhorn_seg.pipeline.reporter import EXPRESSING, reporter_calls
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.scoring import PAIRING_RADIUS_UM
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.store.results import is_result_folder, load_result, save_result
from napari_sinkhorn_seg.study.design import Design
from napari_sinkhorn_seg.study.fates import likeliest_model
from napari_sinkhorn_seg.study.findings import Findings
from napari_sinkhorn_seg.study.reading import read_worm
from napari_sinkhorn_seg.study.record import changing
from napari_sinkhorn_seg.study.statistics import SIGNIFICANT
from napari_sinkhorn_seg.study.worm import Listing

SEEDS, LARGE_STUDY = 10, 100
# Each figure as counts of `tally`: a numerator and a denominator.
FIGURES = {
    "Calls on nuclei, F1": ("twice called rightly", "called or expressing"),
    "Classes in half of the controls: wrong a study": ("wrong classes", "studies"),
    "Studies with at most one such class wrong": ("at most one wrong", "studies"),
    "Switched classes found at q < 0.05": ("switched found", "switched"),
    "Other classes at q < 0.05, a study": ("switched wrongly", "studies"),
    "Changed classes in the top five": ("in top five", "changed"),
    "Their kind of change right": ("kind right", "changed"),
    "Changed classes at q < 0.05": ("changed found", "changed"),
    "Null studies with nothing at q < 0.05": ("quiet", "studies"),
    "Recoloured cells named right": ("named", "recoloured"),
    "The same, once declared": ("named if declared", "recoloured"),
    "The same classes in the controls": ("named in controls", "in controls"),
    "One worm: recoloured cells flagged": ("colour flagged", "recoloured"),
    "One worm: removed neurons flagged": ("absence flagged", "removed"),
    "One worm: flags in a control": ("control flags", "controls"),
}
SUMMARISE = """
import sys, time
from pathlib import Path
import psutil
from benchmarks.batch import peak_bytes
from napari_sinkhorn_seg.study.summary import write_study
write_study(Path(sys.argv[1]))
print(time.process_time(), peak_bytes(psutil.Process()) / 1e6)
"""


def result_of(worm: PlantedWorm, folder: Path) -> Result:
    if not is_result_folder(folder):
        stack, settings = read_stack(worm.stack), Settings(handedness=worm.head.handedness)
        save_result(segment(stack, fold_atlas(worm.head.fold), settings), folder, stack=stack)
    return load_result(folder)


def tally_worm(worm: PlantedWorm, result: Result, planted: dict, changes: Declare) -> Counter:
    with worm.stack.with_suffix(".truth.csv").open(newline="") as file:
        truth = list(csv.DictReader(file))
    xyz_um = np.array([[row[f"{axis}_um"] for axis in "xyz"] for row in truth], float)
    pairs = pair_points(centres_of(result), xyz_um, PAIRING_RADIUS_UM).tolist()
    true_of = {result.nuclei[found].label: truth[row] for found, row in pairs}
    calls, flags = reporter_calls(result).by_label, fate_flags(result)
    called = [label for label, each in calls.items() if each.call in EXPRESSING]
    counts = Counter()
    counts["twice called rightly"] = 2 * sum(
        true_of.get(label, {}).get("expressing") == "True" for label in called
    )
    counts["called or expressing"] = len(called) + sum(r["expressing"] == "True" for r in truth)
    names = {row["name"] for row in truth}
    recoloured = {name for name in names if class_of(name) in planted["recoloured"]}
    removed = {lost + side for lost in planted["absent"] for side in "LR"} - names

    def named_right(named: Result) -> int:
        own = {label: row["name"] for label, row in true_of.items() if row["name"] in recoloured}
        return sum(named.nucleus(label).name == name for label, name in own.items())

    if worm.kind == "control":
        counts.update({"controls": 1, "control flags": len(flags)})
        counts.update({"named in controls": named_right(result), "in controls": len(recoloured)})
        return counts
    counts["named"] = named_right(result)
    counts["named if declared"] = named_right(apply_edit(result, changes))
    counts["colour flagged"] = sum(f.change == "colour" and f.name in recoloured for f in flags)
    counts["absence flagged"] = sum(flag.name in removed for flag in flags)
    counts.update({"recoloured": len(recoloured), "removed": len(removed)})
    return counts


def tally(study: PlantedStudy, out: Path) -> Counter:
    worms, results = {"control": [], "mutant": [], "null": []}, {}
    for worm in (*study.worms(), *study.null_mutants()):
        results[worm] = result_of(worm, out / worm.name)
        worms[worm.kind].append(read_worm(out / worm.name, Listing(group=worm.kind))[0])
    # Only which classes changed is declared. Their new colours are learned, as in a batch.
    planted, mutants = study.planted, [worm.folder for worm in worms["mutant"]]
    resembles = tuple((name, likeliest_model(mutants, name)) for name in planted["recoloured"])
    declared = Declare(tuple(planted["absent"]), tuple(planted["recoloured"]), resembles)
    counts = Counter(studies=1)
    for worm in study.worms():
        counts.update(tally_worm(worm, results[worm], planted, declared))
    found, null = (
        Findings(worms["control"] + worms[kind], Design("control")) for kind in ("mutant", "null")
    )

    usual = {r.neuron_class for r in found.expression if r.group == "control" and r.is_usual}
    wrong = usual ^ {*planted["bright"], *planted["dim"], *planted["switched_off"]}
    switched = {*planted["switched_off"], *planted["switched_on"]}
    differing = {row.neuron_class for row in found.expression if row.q < SIGNIFICANT}
    counts.update({"wrong classes": len(wrong), "at most one wrong": len(wrong) <= 1})
    counts.update({"switched": len(switched), "switched found": len(switched & differing)})
    counts["switched wrongly"] = len(differing - switched)

    changes = dict.fromkeys(planted["recoloured"], "colour") | {planted["absent"][0]: "absent"}
    counts["changed"] = len(changes)
    for rank, row in enumerate(found.fates):
        if row.neuron_class in changes:
            counts["in top five"] += rank < 5
            counts["kind right"] += row.change == changes[row.neuron_class]
            counts["changed found"] += row.q < SIGNIFICANT
    counts["quiet"] = not any(row.q < SIGNIFICANT for row in (*null.expression, *null.fates))
    return counts


def cost(results: list[Path], out: Path) -> list[str]:
    """CPU seconds and peak MB of a new process that summarises copies of these results."""
    names = {f"worm_{number}": folder for number, folder in enumerate(results[:LARGE_STUDY])}
    for name, folder in names.items():
        shutil.copytree(folder, out / name)
    with changing(out) as record:
        record.regroup({name: folder.name.split("_")[0] for name, folder in names.items()})
        record.design = Design("control")
    printed = subprocess.check_output([sys.executable, "-c", SUMMARISE, out], text=True)
    return [str(len(names)), *(f"{float(figure):.3g}" for figure in printed.split())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the results between runs")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(SEEDS))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        out = options.keep or Path(name)
        tallies = [tally(PlantedStudy(seed), out / str(seed)) for seed in options.seeds]
        total = sum(tallies, Counter())
        rows = [[title, total[a] / total[b], total[b]] for title, (a, b) in FIGURES.items()]
        print_table(["Figure", "Measured", "Of"], rows)
        results = sorted(folder for folder in out.glob("[0-9]*/[cm]*") if folder.is_dir())
        print_table(["Worms", "CPU seconds", "MB"], [cost(results, Path(name) / "large")])


if __name__ == "__main__":
    main()
