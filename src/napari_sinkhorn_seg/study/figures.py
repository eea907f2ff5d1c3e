"""A study's figures, as SVG and PDF: the share of animals that express, and a heat map."""

import math
from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from napari_sinkhorn_seg.io.exports.drawing import drawing, save_drawing
from napari_sinkhorn_seg.study.expression import Expression, level_of, states_of
from napari_sinkhorn_seg.study.findings import Findings
from napari_sinkhorn_seg.study.statistics import SIGNIFICANT

SHARES, HEAT_MAP = "expression", "reporter"
# Grey for the control, then Okabe and Ito's colours, which suit colour-blind eyes.
_CONTROL = "#8c8c8c"
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
_NOT_SHOWN = "#d5d8de"
_BARS_ACROSS = 36  # As many as fit a page's width.
_BAR_INCHES, _CELL_INCHES = 0.24, 0.2


def write_figures(findings: Findings, folder: Path) -> None:
    """None is written if no class expresses."""
    if not findings.expressing_classes:
        return
    with drawing():
        matplotlib.rcParams["font.size"] = 8
        for name, figure in ((SHARES, _shares(findings)), (HEAT_MAP, _heat_map(findings))):
            box = figure.get_tightbbox().padded(0.1)
            for kind in ("svg", "pdf"):
                save_drawing(figure, folder / f"{name}.{kind}", bbox_inches=box)


def _shares(findings: Findings) -> Figure:
    rows = {(row.neuron_class, row.group): row for row in findings.expression}
    classes, groups = findings.expressing_classes, [*dict.fromkeys(group for _, group in rows)]
    others = [group for group in groups if group != findings.design.control]
    colours = {group: _COLOURS[at % len(_COLOURS)] for at, group in enumerate(others)}
    lines = math.ceil(len(classes) / max(_BARS_ACROSS // len(groups), 1))
    across = math.ceil(len(classes) / lines)
    width = max(_BAR_INCHES * across * (len(groups) + 0.7), 1.2)
    figure = Figure((width, 2.3 * lines - 0.5))
    grid = {"left": 0, "right": 1, "bottom": 0, "top": 1, "hspace": 0.3}
    for line, axes in enumerate(figure.subplots(lines, squeeze=False, gridspec_kw=grid)[:, 0]):
        names, step = classes[line * across : (line + 1) * across], 0.8 / len(groups)
        for at, group in enumerate(groups):
            own = [rows[name, group] for name in names]
            x = np.arange(len(names)) - 0.4 + step * (at + 0.5)
            sure, unsure = _percentages(own)
            colour = colours.get(group, _CONTROL)
            axes.bar(x, sure, 0.9 * step, color=colour)
            axes.bar(x, unsure, 0.9 * step, bottom=sure, color=colour, alpha=0.3)
            for place, top, row in zip(x, sure + unsure, own, strict=True):
                text = "*\n" * (row.q < SIGNIFICANT) + f"{row.expressing}/{row.animals}"
                axes.text(
                    place,
                    top + 2,
                    text,
                    ha="center",
                    va="bottom",
                    fontsize=5.5 if row.animals > 9 else 7,
                )
        axes.set_xticks(range(len(names)), map(_printable, names))
        axes.set(xlim=(-0.55, across - 0.45), ylim=(0, 118), ylabel="Animals that express (%)")
        axes.set_yticks(range(0, 101, 25))
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines["left"].set_bounds(0, 100)
    keys = [Patch(color=colours.get(group, _CONTROL)) for group in groups]
    titles = [_printable(findings.title_of(group)) for group in groups]
    keys, titles = [*keys, Patch(color=_CONTROL, alpha=0.3)], [*titles, "unsure (paler)"]
    if findings.has_control and others:
        keys.append(Patch(color="none"))
        titles.append(f"* q < {SIGNIFICANT} against\nthe control")
    figure.legend(keys, titles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _percentages(rows: Sequence[Expression]) -> np.ndarray:
    """(2, rows) of the animals that express, and of those that are unsure."""
    return np.array([np.divide((r.expressing, r.unsure), max(r.animals, 1) / 100) for r in rows]).T


def _heat_map(findings: Findings) -> Figure:
    classes = findings.expressing_classes
    groups = {g: [w for w in worms if w.has_calls] for g, worms in findings.groups.items()}
    worms = [worm for members in groups.values() for worm in members]
    levels, marks = np.full((len(worms), len(classes)), np.nan), []
    for row, worm in enumerate(worms):
        states = states_of(worm)
        for column, name in enumerate(classes):
            if name in states:
                levels[row, column] = max(level_of(worm, name), 0)
                marks += [(column + 0.5, row + 0.5)] * (states[name] == "unsure")
    width, height = 1.5 * _CELL_INCHES * len(classes), 0.8 * _CELL_INCHES * len(worms)
    figure = Figure((width, height))
    axes = figure.add_axes((0, 0, 1, 1), facecolor=_NOT_SHOWN)
    # The root keeps dim classes visible beside bright ones.
    scale = PowerNorm(0.5, 0, float(np.fmax.reduce(levels, axis=None, initial=1)))
    cells = axes.pcolormesh(levels, cmap="YlGnBu", norm=scale, edgecolors="white", linewidth=0.3)
    x, y = np.reshape(marks, (-1, 2)).T
    dots = axes.scatter(x, y, 12, "white", edgecolors="black", lw=0.6)
    axes.set_xticks(np.arange(len(classes)) + 0.5, map(_printable, classes), rotation=90)
    axes.set_yticks([])  # Plain text is several times as quick as a tick's label.
    for row, worm in enumerate(worms):
        axes.text(-0.15, row + 0.5, _printable(worm.name), ha="right", va="center")
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.set(xlim=(0, len(classes)), ylim=(len(worms), 0))
    start = 0
    for group, members in groups.items():
        if members:
            axes.axhline(start, color="black", linewidth=0.8)
            title = f"{_printable(findings.title_of(group))}\nN = {len(members)}"
            axes.text(
                len(classes) + 0.3, start + len(members) / 2, title, va="center", weight="bold"
            )
            start += len(members)
    bar = figure.add_axes((0, -0.25 / height, 2.4 / width, 0.1 / height))
    figure.colorbar(cells, bar, orientation="horizontal").set_label(
        "Reporter in the brighter side (counts)", loc="left"
    )
    keys, titles = [dots, Patch(color=_NOT_SHOWN)], ["name or call unsure", "place not in view"]
    anchor = (0, -0.62 / height)
    figure.legend(
        keys,
        titles,
        loc="upper left",
        bbox_to_anchor=anchor,
        frameon=False,
        ncols=2,
        borderaxespad=0,
    )
    return figure


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)
