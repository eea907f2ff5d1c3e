"""The rendered and tissue sets: stacks drawn from the 40 densely marked real worms, cached."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from benchmarks.worms import CACHE, SHARED, scored_worms

VOXEL_SIZE_UM = {
    "000472": (0.75, 0.32, 0.32),
    "000541": (1.5, 0.27, 0.27),
    "000692": (1.5, 0.32, 0.32),
    "000714": (1.0, 0.33, 0.33),
}
# The renderer's defaults are 80 photons, a PSF of 0.8 and 0.25 µm, haze 0.8 and 150 granules.
CONDITIONS = {
    "default": "",
    "hard": "--photons 40 --psf 1.1 0.35 --haze 1.2 --granules 300",
    "fine voxels": "--voxel-size 0.5 0.16 0.16",
    "coarse voxels": "--voxel-size 1.5 0.54 0.54",
}
MISHAPS = ("twitch", "drift", "gamma", "widefield", "dim", "larva", "large", "bleed")
FAINT_AND_BLOTCHY = "faint_white blotchy"


@dataclass(frozen=True)
class RenderedWorm:
    name: str
    dandiset: str
    fold: int
    handedness: str
    seed: int

    def render(self, condition: str = "default") -> Path:
        """A clean stack's path; `.truth.csv` and `.truth.tif` lie beside it."""
        return self._cached("render_worm.py", "rendered", condition, CONDITIONS[condition])

    def tissue(self, mishap: str = "plain") -> Path:
        """The same for a lifelike stack, with none, one or several of the renderer's mishaps."""
        flags = "".join(f" --mishap {one}" for one in mishap.split() if one != "plain")
        return self._cached("render_tissue.py", "tissue", mishap, f"--seed {self.seed}{flags}")

    def _cached(self, tool: str, kind: str, condition: str, options: str) -> Path:
        stem = CACHE / kind / condition.replace(" ", "-") / self.name
        if not stem.with_suffix(".truth.csv").exists():
            stem.parent.mkdir(parents=True, exist_ok=True)
            table = SHARED / "data" / "worms" / f"{self.name}.csv"
            voxel_size = ["--voxel-size", *map(str, VOXEL_SIZE_UM[self.dandiset])]
            command = [sys.executable, SHARED / "tools" / tool, table, stem]
            subprocess.run([*command, *voxel_size, *options.split()], check=True)
        return stem.with_suffix(".tif")


def rendered_worms() -> list[RenderedWorm]:
    rows = [row for row in scored_worms() if row["dandiset"] in VOXEL_SIZE_UM]
    return [
        RenderedWorm(row["worm"], row["dandiset"], int(row["fold"]), row["handedness"], seed)
        for seed, row in enumerate(rows)
    ]
