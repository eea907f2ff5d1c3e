"""What each part of the verdict earns, and faulty channels: python -m benchmarks.verdict"""

import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from benchmarks import nuclei, tissue
from benchmarks.markdown import print_table
from benchmarks.rendered import cells_of
from benchmarks.rendered_set import FAINT_AND_BLOTCHY, rendered_worms
from benchmarks.worms import CACHE, SHARED, fold_atlas, table_of
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.pipeline import odds, verdict
from napari_sinkhorn_seg.pipeline.run import segment


def _seeds_by_the_neuron_network() -> dict[str, odds.Network]:
    return {**NETWORKS, "seed": NETWORKS["neuron"]}


def _distinct_by_distance(voxels, first, second, typical, radius_um) -> np.ndarray:
    """Even odds at 1.3 radii, a little less than the distance of nuclei that press together."""
    return 6 * (np.linalg.norm(first.xyz_um - second.xyz_um, axis=1) / radius_um - 1.3)


NETWORKS = odds.networks()
WITHOUT = {
    "Nothing": nullcontext(),
    "Distrust of white": patch.object(odds, "_MOST_DENIED", np.inf),
    "Company": patch.object(verdict, "_COMPANY_POWER", 0),
    "The atlas's correction": patch.object(verdict, "_CORRECTION_SD", 0),
    'Network "seed"': patch.object(odds, "networks", _seeds_by_the_neuron_network),
    'Network "distinct"': patch.object(odds, "distinct_log_odds", _distinct_by_distance),
}


def parts_table() -> None:
    worms = tissue.by_folds(rendered_worms()[::5])["2 and 3"][:3]
    rows = []
    for title, removal in WITHOUT.items():
        tissue.found_in.cache_clear()
        with removal:
            faint, plain = tissue.summary(worms, FAINT_AND_BLOTCHY), tissue.summary(worms)
            real = np.mean([nuclei.ours(name)[1] for name in nuclei.STACKS])
            rows.append([title, *faint[:2], plain[1], real, tissue.lifted_head_score()[1]])
    tissue.found_in.cache_clear()
    header = ["Faint and blotchy: Named", "F1", "Plain: F1", "Real nuclei: F1", "Lifted head: F1"]
    print_table(["Without", *header], rows)


def channels_table() -> None:
    worms, folder = [rendered_worms()[row] for row in (5, 18, 20, 35)], CACHE / "study"
    if not (folder / "study.csv").exists():
        tool = [sys.executable, SHARED / "tools" / "render_study.py", folder]
        subprocess.run([*tool, *(table_of(worm.name) for worm in worms)], check=True)
    cases = []
    for worm, name in zip(worms, ("control_1", "mutant_1", "control_2", "mutant_2"), strict=True):
        path = folder / f"{name}.tif"
        stack = replace(read_stack(path), channels=Channels(0, 1, 2, white=4, reporter=3))
        cases.append((f"White and GFP exchanged, {name}", stack, tissue.truth_of(path), worm.fold))
    for name in nuclei.STACKS:
        stack, truth = nuclei.load(name)
        grey = replace(stack, data=stack.data.repeat(3, axis=0), channels=Channels(0, 1, 2))
        cases.append((f"Grey as RGB, {name}", grey, truth, 0))
    rows = []
    for title, stack, truth, fold in cases:
        result = segment(stack, fold_atlas(fold))
        rows.append([title, *nuclei.recall_and_f1(cells_of(result), truth), result.notices[0]])
    print_table(["Stack", "Recall", "F1", "Warning"], rows)


TABLES = {"parts": parts_table, "channels": channels_table}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
