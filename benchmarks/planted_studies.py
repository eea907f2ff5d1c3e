"""Rendered studies of 8 controls and 8 mutants with planted changes, cached."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.rendered_set import RenderedWorm, rendered_worms
from benchmarks.worms import CACHE, SHARED, table_of

WORMS = 16
# A change can be planted only in a neuron that the table names. These sets have 24 scored heads.
FULLY_NAMED = ("000541", "000692")


@dataclass(frozen=True)
class PlantedWorm:
    """`kind` is "control", "mutant", or "null" for a mutant whose mutation does nothing."""

    kind: str
    stack: Path
    head: RenderedWorm

    @property
    def name(self) -> str:
        return f"{self.kind}_{self.stack.stem}" if self.kind == "null" else self.stack.stem


@dataclass(frozen=True)
class PlantedStudy:
    """The seed chooses the real heads, and what is planted in them."""

    seed: int

    @property
    def folder(self) -> Path:
        return CACHE / "studies" / f"planted-{self.seed}"

    @property
    def planted(self) -> dict:
        return json.loads((self.folder / "planted.json").read_text())

    def worms(self) -> list[PlantedWorm]:
        """The controls and the mutants, in turn."""
        stacks = self._render(self.folder, self._heads)
        return [
            PlantedWorm(stack.stem.split("_")[0], stack, head)
            for stack, head in zip(stacks, self._heads, strict=True)
        ]

    def null_mutants(self) -> list[PlantedWorm]:
        """The mutants' heads again, with `--null`. The same seed gives the same reporter."""
        heads = self._heads[1::2]
        stacks = self._render(self.folder.with_name(f"null-{self.seed}"), heads, "--null")
        return [PlantedWorm("null", *pair) for pair in zip(stacks, heads, strict=True)]

    @property
    def _heads(self) -> list[RenderedWorm]:
        heads = [head for head in rendered_worms() if head.dandiset in FULLY_NAMED]
        rows = np.random.default_rng(self.seed).choice(len(heads), WORMS, replace=False)
        return [heads[row] for row in rows]

    def _render(self, folder: Path, heads: list[RenderedWorm], *flags: str) -> list[Path]:
        if not (folder / "planted.json").exists():
            tables = [table_of(head.name) for head in heads]
            command = [sys.executable, SHARED / "tools" / "render_study.py", folder, *tables]
            subprocess.run([*command, "--seed", str(self.seed), *flags], check=True)
        names = (f"{('control', 'mutant')[at % 2]}_{at // 2 + 1}" for at in range(len(heads)))
        return [folder / f"{name}.tif" for name in names]
