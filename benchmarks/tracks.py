"""How well names are carried to tracks, beside Coherent Point Drift: python -m benchmarks.tracks

The constants were tuned on the first half of the recording and on every other table. This scores
the rest; `--tuning` scores those.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from benchmarks.markdown import print_table
from benchmarks.worms import SHARED, load_worm, worm_index
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.recording.names import NamedNuclei, track_names
from napari_sinkhorn_seg.recording.pairing import pair_tracks
from napari_sinkhorn_seg.recording.shape import principal_frame, straightened
from napari_sinkhorn_seg.recording.tracks import Tracks
from napari_sinkhorn_seg.synthetic.recording import bent

RECORDINGS = SHARED / "data" / "recordings"
ALONE, UNKNOWN = 0, -1  # In place of a true label.
# By row of the table, its best settings on the tuning half, from `--tune-cpd`.
BEST_CPD = {
    0: {"alpha": 30.0, "beta": 1.0, "outliers": 0.3},
    2: {"alpha": 3.0, "beta": 4.0, "outliers": 0.02},
}


class Case(NamedTuple):
    """`truth` (T,) is each track's label, or `ALONE`, or `UNKNOWN` where nobody followed it."""

    nuclei: NamedNuclei
    tracks: Tracks
    truth: np.ndarray


def nuclei_at(xyz_um: np.ndarray, named: np.ndarray | None = None) -> NamedNuclei:
    labels = range(1, len(xyz_um) + 1)
    names = tuple(f"n{label}" * bool(named is None or named[label - 1]) for label in labels)
    return NamedNuclei(tuple(labels), xyz_um, names, tuple({name: 1.0} for name in names))


def one_volume(xyz_um: np.ndarray) -> Tracks:
    rows = np.arange(len(xyz_um))
    return Tracks.of(list(map(str, rows)), rows, 0 * rows, xyz_um)


def posed(xyz_um: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    turned = xyz_um @ Rotation.random(rng=rng).as_matrix() * (1, 1, rng.choice([-1, 1]))
    return turned + rng.normal(0, 50, 3)


@cache
def volumes(tuning: bool) -> list[np.ndarray]:
    """Of the real moving head: rows of time, track, x, y and z."""
    rows = np.loadtxt(RECORDINGS / "nerve_moving_head.csv", delimiter=",", skiprows=1)
    every = np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1)
    return every[: len(every) // 2] if tuning else every[len(every) // 2 :]


def moving_head(
    count: int, tuning: bool, times: int = 1, every_spot: bool = False, all_named: bool = False
) -> Iterator[Case]:
    """One volume, in any pose, stands for the stack, and `times` others for the recording.

    The nuclei that people followed are named. With `every_spot`, the others are tracks too.
    """
    rng, every = np.random.default_rng(0), volumes(tuning)
    for _ in range(count):
        stack, *others = (every[index] for index in rng.permutation(len(every))[: times + 1])
        rows = np.vstack(others)
        rows = rows[(rows[:, 1] >= 0) | every_spot]
        numbers = np.where(rows[:, 1] >= 0, rows[:, 1], 1000 + np.arange(len(rows)))
        ids, track = np.unique(numbers, return_inverse=True)
        label_of = {number: label for label, number in enumerate(stack[:, 1], 1)}
        truth = [UNKNOWN if number >= 1000 else label_of.get(number, ALONE) for number in ids]
        nuclei = nuclei_at(posed(stack[:, 2:], rng), None if all_named else stack[:, 1] >= 0)
        tracks = Tracks.of(list(map(str, ids)), track, rows[:, 0], rows[:, 2:])
        yield Case(nuclei, tracks, np.array(truth))


def heads(count: int, tuning: bool) -> list[np.ndarray]:
    worms = worm_index()[not tuning :: 2]
    chosen = np.linspace(0, len(worms) - 1, min(count, len(worms))).astype(int)
    return [load_worm(worms[index]["worm"]).xyz_um for index in chosen]


def tables(
    count: int, tuning: bool, part: float = 1.0, wrong: tuple[float, float, float] = (1, 1, 1)
) -> Iterator[Case]:
    """Real heads, bent, scaled by 10% and jittered by 0.6 µm; each side loses a fifth of the cells.

    The tracks cover a `part` of the head's length, and their x, y and z are `wrong` by a factor.
    """
    rng = np.random.default_rng(0)
    for xyz_um in heads(count, tuning):
        along = principal_frame(xyz_um)[:, 0] * rng.choice([-1, 1])
        in_stack, tracked = rng.random((2, len(xyz_um))) > 0.2
        tracked &= along <= np.quantile(along, part)
        roll = Rotation.from_euler("x", rng.uniform(0, 2 * np.pi)).as_matrix()
        moved = bent(principal_frame(xyz_um) @ roll, radius_um=rng.uniform(50, 200))
        moved = rng.normal(moved * rng.choice([0.9, 1.1]), 0.6)
        tracks = one_volume(moved[tracked] * wrong)
        truth = (np.cumsum(in_stack) * in_stack)[tracked]
        yield Case(nuclei_at(posed(xyz_um[in_stack], rng)), tracks, truth)


def other_animals(count: int, tuning: bool, tracked: int | None = None) -> Iterator[Case]:
    """Each head against the next, which is mostly from the same lab, or so many cells of it."""
    rng, every = np.random.default_rng(0), heads(1000, tuning)
    for index in np.linspace(0, len(every) - 2, count).astype(int):
        tracks = one_volume(posed(every[index + 1][:tracked], rng))
        yield Case(nuclei_at(every[index]), tracks, np.full(len(tracks.ids), ALONE))


class Answer(NamedTuple):
    """For each track its label (T,), 0 for none, and the confidence (T,) of its name."""

    labels: np.ndarray
    confidence: np.ndarray
    warned: bool = False


def ours(case: Case) -> Answer:
    recording = pair_tracks(case.nuclei, case.tracks)
    rows = track_names(recording, case.nuclei)
    labels, confidence = np.array([(row.label, row.confidence) for row in rows]).T
    return Answer(labels, confidence, bool(recording.warnings))


def cpd(case: Case, alpha: float, beta: float, outliers: float) -> Answer:
    """pycpd's deformable registration of one volume. It is given the true rigid pose."""
    from pycpd import DeformableRegistration

    tracks, known = straightened(case.tracks.mean_xyz_um), case.truth > 0
    cells = straightened(case.nuclei.xyz_um)
    own, true = tracks[known], cells[case.truth[known] - 1]
    turn = orthogonal_procrustes(own - own.mean(axis=0), true - true.mean(axis=0))[0]
    start = (tracks - own.mean(axis=0)) @ turn + true.mean(axis=0)
    unit = np.linalg.norm(cells.std(axis=0))
    moved = DeformableRegistration(
        X=cells / unit,
        Y=start / unit,
        alpha=alpha,
        beta=beta,
        w=outliers,
        sigma2=(3 / unit) ** 2,
        tolerance=1e-6,
        max_iterations=40,
    ).register()[0]
    gaps = cdist(moved * unit, cells, "sqeuclidean").clip(max=5.0**2)
    rows, columns = linear_sum_assignment(gaps)
    labels = np.zeros(len(tracks), int)
    labels[rows] = columns + 1
    return Answer(labels, np.zeros(len(tracks)))


class Scores(NamedTuple):
    """Shares, but for the count of cases and the CPU seconds of one.

    Attributes:
        found: of the true pairs, averaged over cases.
        sure: sure names, over the true pairs.
        sure_right: of the sure names. One on a spot that nobody followed counts as wrong if
            people gave that name to another.
        alone_named: of the tracks that have no counterpart.
    """

    cases: int
    found: float
    sure: float
    sure_right: float
    alone_named: float
    warned: float
    seconds: float


def score(cases: Iterable[Case], method: Callable[[Case], Answer]) -> Scores:
    found, counts, seconds = [], np.zeros(6), 0.0
    for case in cases:
        start = time.process_time()
        labels, confidence, warned = method(case)
        seconds += time.process_time() - start
        paired, alone, right = case.truth > 0, case.truth == ALONE, labels == case.truth
        sure = (confidence >= SURE) & (paired | alone | np.isin(labels, case.truth))
        found.append(right[paired].mean() if paired.any() else np.nan)
        tallies = paired, sure, sure & right, alone, alone & (confidence > 0), warned
        counts += list(map(np.sum, tallies))
    pairs, sure, sure_right, alone, alone_named, warned = counts
    with np.errstate(invalid="ignore"):
        shares = sure / (pairs or alone), sure_right / sure, alone_named / alone
    return Scores(len(found), np.mean(found), *shares, warned / len(found), seconds / len(found))


def accuracy(count: int, tuning: bool) -> Iterator[tuple[object, ...]]:
    few = max(count // 4, 1)
    trials = {
        "Moving head, one volume, every spot a track": moving_head(count, tuning, every_spot=True),
        "The same, with every nucleus named": moving_head(count, tuning, 1, True, all_named=True),
        "Real tables, bent and jittered": tables(count, tuning),
        "Moving head, one volume, followed tracks only": moving_head(2 * few, tuning),
        "Moving head, tracks over 20 volumes": moving_head(2 * few, tuning, times=20),
        "Tracks over 20 volumes, every nucleus named": moving_head(
            2 * few, tuning, 20, all_named=True
        ),
        "Real tables, tracks in a third of the head": tables(few, tuning, part=1 / 3),
        "Real tables, voxels twice too wide": tables(few, tuning, wrong=(2, 2, 1)),
        "Another animal": other_animals(few, tuning),
        "Another animal, 25 tracks": other_animals(few, tuning, tracked=25),
    }
    for place, (title, cases) in enumerate(trials.items()):
        cases = list(cases)
        peer = score(cases, partial(cpd, **BEST_CPD[place])) if place in BEST_CPD else None
        yield title, *score(cases, ours), *((peer.found, peer.seconds) if peer else ("", ""))


def leifer_pairs() -> Iterator[tuple[object, ...]]:
    """They have no truth, but the lab's own program has matched the tracks."""
    for pair in 1, 2:
        stack, tracked = (
            np.loadtxt(
                RECORDINGS / f"leifer_neuropal_vs_recording/pair{pair}_{kind}.csv",
                delimiter=",",
                skiprows=1,
            )
            for kind in ("multicolor", "tracked")
        )
        theirs = tracked[:, 4]
        labels, confidence, warned = ours(
            Case(nuclei_at(stack[:, 1:4]), one_volume(tracked[:, 1:4]), theirs)
        )
        counts = labels > 0, confidence >= SURE, theirs > 0, (labels == theirs) & (theirs > 0)
        yield pair, len(stack), len(tracked), *map(np.sum, counts), warned


def cost(times: int) -> tuple[object, ...]:
    """Of the whole command, in a process of its own, for 200 tracks."""
    rng = np.random.default_rng(0)
    head = principal_frame(max(heads(1000, True), key=len))
    head = np.vstack([head, rng.normal(head, 6)])[:200]
    with tempfile.TemporaryDirectory() as folder:
        named, tracks, out = (Path(folder) / f"{name}.csv" for name in ("named", "tracks", "out"))
        write_csv(
            named, ("name", "x_um", "y_um", "z_um"), ([f"n{n}", *xyz] for n, xyz in enumerate(head))
        )
        with tracks.open("w") as file:
            file.write("track,t,x_um,y_um,z_um\n")
            for t in range(times):
                seen = rng.normal(bent(head, 100 / (0.1 + np.sin(t / 20))), 0.6)
                file.writelines(
                    f"{n},{t},{x:.3f},{y:.3f},{z:.3f}\n"
                    for n, (x, y, z) in enumerate(seen.tolist())
                )
        script = "from napari_sinkhorn_seg.cli.main import main; raise SystemExit(main())"
        command = [sys.executable, "-c", script, "name-tracks", named, tracks, "--out", out]
        usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)[2]
        right = np.mean(
            [
                line.startswith(f"{n},n{n},")
                for n, line in enumerate(out.read_text().splitlines()[1:])
            ]
        )
    return times, right, usage.ru_utime + usage.ru_stime, round(usage.ru_maxrss / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=60)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--tune-cpd", action="store_true")
    args = parser.parse_args()
    if args.tune_cpd:
        sets = [*moving_head(args.cases, True, every_spot=True)], [*tables(args.cases, True)]
        print_table(
            ("alpha", "beta", "outliers", "Moving head", "Tables"),
            (
                (
                    *each,
                    *(
                        score(cases, lambda case, each=each: cpd(case, *each)).found
                        for cases in sets
                    ),
                )
                for each in product((3.0, 30.0, 300.0), (1.0, 2.0, 4.0), (0.02, 0.3, 0.9))
            ),
        )
        return
    ours_header = "Cases", "Pairs found", "Sure", "Sure and right", "Lone tracks named", "Warned"
    print_table(
        ("Trial", *ours_header, "Seconds", "CPD: found", "CPD: seconds"),
        accuracy(args.cases, args.tuning),
    )
    print_table(
        ("Leifer pair", "Nuclei", "Tracks", "Paired", "Sure", "Their pairs", "Agreed", "Warned"),
        leifer_pairs(),
    )
    cost(1)  # The first start also compiles.
    print_table(("Times", "Right", "CPU seconds", "Peak MB"), map(cost, (1, 5000)))


if __name__ == "__main__":
    main()
