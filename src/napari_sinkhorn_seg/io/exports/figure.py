"""A figure of the named worm, from the stack's own pixels. A result's overview.png is one."""

import importlib
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import imagecodecs
import numpy as np

from napari_sinkhorn_seg.anatomy.body import VIEWS
from napari_sinkhorn_seg.anatomy.colours import ColourBalance, Grade, grade_of
from napari_sinkhorn_seg.anatomy.panels import (
    UNCROPPED,
    Crop,
    Panel,
    chosen_views,
    labelled_once,
    make_panels,
)
from napari_sinkhorn_seg.anatomy.sampling import reconstructed_stack
from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.io.exports.drawing import as_pixels, drawing, save_drawing
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.result import Result

if TYPE_CHECKING:
    from napari_sinkhorn_seg.io.exports.figure_page import Page

FORMATS = (".svg", ".pdf", ".png")
# The most voxels into which a region is resampled: for a head, about 0.25 and 0.5 µm apart.
_PRINT_VOXELS, _DRAFT_VOXELS = 15_000_000, 1_200_000
_OVERVIEW_DPI = 180
WHITE_SHARE = 0.2  # Of the white channel, by eye: enough that a colourless neuron shows.
_LEAST_CROP = 2  # Percent.
_REPORTER_ROOM = 1.5  # A nucleus's brightest pixels exceed its mean by about this factor.
_KEY: dict[Grade, str] = {
    "confirmed": "blue, confirmed by a person",
    "sure": f"white, automatic with a probability of {SURE} or more",
    "doubted": "pink with ?, doubted by a person",
    "unsure": f"amber with ?, automatic with a probability below {SURE}",
    "unnamed": "a grey cross, a nucleus without a name",
}


@dataclass(frozen=True, kw_only=True)
class FigureOptions:
    """What a figure shows.

    Attributes:
        names: the neurons to label, or classes such as AVA for both of a pair; None for all.
        reporter: also show the reporter channel of each panel.
        panels: some of `PANELS`; by default the left, right and ventral views.
        region: "head" or "tail"; "" for all that was named.
        crop: the left and right edges, and perhaps top and bottom, in percent of each picture.
        levels: as in `ColourBalance`; those not given are automatic.
    """

    names: Iterable[str] | None = None
    reporter: bool = False
    panels: Sequence[str] = ()
    region: str = ""
    crop: Sequence[float] = UNCROPPED
    levels: Mapping[str, float] = field(default_factory=dict)


def write_figure(
    result: Result, path: str | Path, stack: Stack | None, options: FigureOptions
) -> list[str]:
    """As SVG, PDF or PNG, by the ending of `path`. Returns what the user should be told.

    With no `stack`, the figure is a reconstruction.
    """
    _check_format(path)
    page = lay_out(result, stack, options)
    with drawing():
        save_drawing(page.draw(), path)
    return page.notices


def write_overview(result: Result, path: str | Path, stack: Stack | None) -> None:
    """Coarser than a figure, as it is written at every export."""
    page = lay_out(result, stack, FigureOptions(), draft=True)
    with drawing():
        pixels = as_pixels(page.draw(quick=True), _OVERVIEW_DPI)
    # Twice as fast as matplotlib's own writer, which tries every filter on every row.
    png = imagecodecs.png_encode(pixels, level=1, filter=imagecodecs.PNG.FILTER.UP)
    with atomic_file(path) as draft:
        draft.write_bytes(png)


def check_request(result: Result, options: FigureOptions, path: str | Path) -> None:
    """Refuse at once what `write_figure` would refuse."""
    _check_format(path)
    _chosen(result, options.names)
    _checked(options.crop)


def _check_format(path: str | Path) -> None:
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(
            f"A figure cannot be saved as {Path(path).name}. End it in .svg, .pdf or .png."
        )


def lay_out(
    result: Result, stack: Stack | None, options: FigureOptions, *, draft: bool = False
) -> "Page":
    """All that is to be drawn. A `draft` has coarser pixels."""
    if options.reporter and result.channels.reporter is None:
        raise InputError(
            "This result has no reporter. Leave it out of the figure, or segment the stack again "
            "with a reporter channel."
        )
    chosen, crop = _chosen(result, options.names), _checked(options.crop)
    views = chosen_views(result, options.panels, options.region)
    source = reconstructed_stack(result) if stack is None else stack
    white = {"white": WHITE_SHARE} if source.channels.has_colour else {}
    balance = ColourBalance.of(result, source, white | dict(options.levels))
    roles = [role for role in balance.roles if role != "white" or balance.levels[role]]
    channels = [source.channels.assigned()[r] for r in (*roles, *["reporter"] * options.reporter)]
    voxels = _DRAFT_VOXELS if draft else _PRINT_VOXELS
    with ThreadPoolExecutor(1) as pool:  # SciPy resamples while Python loads matplotlib.
        made = pool.submit(list, make_panels(result, source, channels, views, crop, voxels))
        importlib.import_module("matplotlib.figure")
    from napari_sinkhorn_seg.io.exports.figure_page import Page, Picture

    panels: list[Panel] = made.result()
    ranges = {role: balance.limits(role) for role in roles}
    if options.reporter:
        ranges["reporter"] = _reporter_limits(result, panels)
    pictures = []
    for panel in panels:
        if chosen is None:
            named = labelled_once(panel, panels)
        else:
            named = [nucleus.name in chosen for nucleus in panel.nuclei]
        pictures.append(
            Picture(panel, panel.title, balance.pixels(panel.counts[: len(roles)]), named)
        )
        if options.reporter:
            grey = np.interp(panel.counts[-1], ranges["reporter"], (0, 255)).astype(np.uint8)
            title, pixels = f"{panel.title}: reporter", np.dstack([grey] * 3)
            pictures.append(replace(pictures[-1], title=title, pixels=pixels))
    labelled = [n for p in pictures for n, on in zip(p.panel.nuclei, p.named, strict=True) if on]
    notices = []
    if left_out := sorted((chosen or set()) - {nucleus.name for nucleus in labelled}):
        notices.append(f"These panels do not show {', '.join(left_out)}. Add one, or crop less.")
    if stack is None:
        pictures = [replace(each, title=f"{each.title} (reconstruction)") for each in pictures]
    legend = [
        _describe_pixels(panels, stack, cropped=crop != UNCROPPED),
        _describe_display(balance, ranges),
        _describe_names(result, set(map(grade_of, labelled))),
        "A nucleus that shows in several panels may be labelled in only one."
        * (chosen is None and not all(all(picture.named) for picture in pictures)),
    ]
    with drawing():
        return Page(pictures, " ".join(filter(None, legend)), notices, smooth=draft)


def _chosen(result: Result, names: Iterable[str] | None) -> set[str] | None:
    if names is None:
        return None
    found = {nucleus.name for nucleus in result.nuclei if nucleus.name}
    chosen: set[str] = set()
    for text in [names] if isinstance(names, str) else names:
        name = text if text in found else canonical_name(text)
        if not (matches := found & {name} or found & {f"{name}L", f"{name}R"}):
            raise InputError(
                f"No nucleus of this result is named {text}. Leave that name out; checklist.csv "
                "lists those that were found."
            )
        chosen |= matches
    return chosen


def _checked(crop: Sequence[float]) -> Crop:
    if len(crop) in (2, 4):
        left, right, top, bottom = (*crop, 0, 100)[:4]
        spans = (left, right), (top, bottom)
        if all(0 <= start <= end - _LEAST_CROP and end <= 100 for start, end in spans):
            return left, right, top, bottom
    raise InputError(
        "That crop is not usable. Give the left and right edges, and perhaps the top and bottom, "
        f"in percent of the picture and at least {_LEAST_CROP} apart, such as 20 60."
    )


def _reporter_limits(result: Result, panels: list[Panel]) -> tuple[float, float]:
    """One range for all panels: from the darkest tissue, by the nuclei's own levels."""
    counts = np.concatenate([panel.counts[-1].ravel() for panel in panels])
    floor = float(np.percentile(counts[counts > 0], 1)) if (counts > 0).any() else 0
    brightest = max([1.0, *(n.reporter for n in result.nuclei if n.reporter > 0)])
    return floor, floor + _REPORTER_ROOM * brightest


def _describe_pixels(panels: list[Panel], stack: Stack | None, *, cropped: bool) -> str:
    step = max(panel.step_um for panel in panels)
    if stack is None:
        text = (
            "RECONSTRUCTION: the stack was not at hand, so these are maximum projections of the "
            "denoised voxels in and around the nuclei, and all else is left black."
        )
    else:
        averaged = "averaged and " if step >= 2 * max(stack.voxel_size_um[1:]) else ""
        text = (
            f"Maximum projections of the stack's own pixels, {averaged}resampled linearly at "
            f"{step:.2f} µm, in a box round the nuclei{', cropped' * cropped}."
        )
    if halves := [panel for panel in panels if panel.body.region]:
        text += " Each anatomical view shows the half of the body that faces the reader"
        slab = next((p for p in halves if p.body.slab(p.view) != p.view.half), None)
        if slab:
            start = slab.body.slab(slab.view)[0]
            text += f" (the head's ventral view, from {start:.1f} µm below the midline)"
        mirrored = any(panel.view == VIEWS["right"] for panel in halves)
        text += "; the right side is mirrored." if mirrored else "."
        text += " A, anterior; P, posterior; D, dorsal; V, ventral; L, left; R, right."
    return text


def _describe_display(balance: ColourBalance, ranges: dict[str, tuple[float, float]]) -> str:
    def number(counts: float) -> str:
        return f"{counts:.0f}" if abs(counts) >= 100 else f"{counts:.3g}"

    spans = {
        role: f"{role} {number(low)} to {number(high)}" for role, (low, high) in ranges.items()
    }
    reporter, coloured = spans.pop("reporter", ""), "red" in spans
    if coloured and "white" in spans:
        spans["white"] += f" (added at {balance.levels['white']:.0%})"
    text = f"Display range in counts: {', '.join(spans.values())}, with gamma "
    text += f"{balance.levels['gamma']:g}" + f"; {reporter}, linear" * bool(reporter) + "."
    return text + " Pixels above the range keep their hue." * coloured


def _describe_names(result: Result, grades: set[Grade]) -> str:
    key = "; ".join(words for grade, words in _KEY.items() if grade in grades)
    text = f"Labels: {key}." if key else ""
    naming = result.naming
    if naming and naming.handedness_probability < SURE:
        text += (
            " Left and right are uncertain: the probability that they are as shown is "
            f"{naming.handedness_probability:.2f}."
        )
    return text.strip()
