"""Reproduce the paper's experiments: print their tables, and save their plots."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.paper import equal_weights, five_neurons, three_gaussians, unequal_weights

EXPERIMENTS = {
    "unequal-weights": unequal_weights,
    "equal-weights": equal_weights,
    "three-gaussians": three_gaussians,
    "five-neurons": five_neurons,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--only", choices=EXPERIMENTS, help="run just this experiment")
    images = Path(__file__).parents[2] / "docs/images"
    parser.add_argument("--out", type=Path, default=images, help="the folder for the plots")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in [options.only] if options.only else EXPERIMENTS:
        print(f"\n## {name}", flush=True)
        figure = Figure(figsize=(11, 6.4), layout="constrained")
        EXPERIMENTS[name].report(figure)
        figure.savefig(options.out / f"paper-{name}.png", dpi=90)


if __name__ == "__main__":
    main()
