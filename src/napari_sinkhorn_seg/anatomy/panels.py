"""The pictures of a figure: which pixels and which nuclei each one shows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_sinkhorn_seg.anatomy.body import (
    ALONG_Z,
    NAMED_WITHIN,
    POSTERIOR,
    RIGHT,
    VIEW_OF_GANGLION,
    VIEWS,
    Body,
    View,
    as_acquired,
    bodies_of,
    centres_of,
)
from napari_sinkhorn_seg.anatomy.sampling import Upright
from napari_sinkhorn_seg.atlas.names import ganglion_of, mirror_name
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.pipeline.result import Nucleus, Result

AS_ACQUIRED = "stack"
PANELS = (*VIEWS, AS_ACQUIRED)
USUAL_PANELS = ("left", "right", "ventral")
# The left, right, top and bottom edges of what is kept, in percent of each picture.
Crop = tuple[float, float, float, float]
UNCROPPED: Crop = (0, 100, 0, 100)


@dataclass(frozen=True, eq=False)
class Panel:
    """One maximum projection.

    Attributes:
        counts: (C, rows, columns), with pixels of `step_um`.
        size_um: (2,) its width and height. Places in it are from its top left corner.
        first_um: (2,) the place of the first pixel's centre.
        nuclei, centres_um: those that it shows, and (M, 2) their places.
    """

    body: Body
    view: View
    counts: np.ndarray
    step_um: float
    size_um: np.ndarray
    first_um: np.ndarray
    nuclei: list[Nucleus]
    centres_um: np.ndarray

    @property
    def title(self) -> str:
        region, title = self.body.region, self.view.title
        return f"{region.capitalize()}, {title.lower()}" if region else title


def chosen_views(result: Result, panels: Sequence[str], region: str) -> dict[Body, list[View]]:
    """The views of each body that `panels` ask for; of every region unless one is given."""
    bodies = [body for body in bodies_of(result) if body.region]
    panels = list(dict.fromkeys(panels)) or (USUAL_PANELS if bodies else [AS_ACQUIRED])
    if unknown := [panel for panel in panels if panel not in PANELS]:
        raise InputError(f"There is no panel {unknown[0]!r}. Choose from: {', '.join(PANELS)}.")
    views = [VIEWS[panel] for panel in panels if panel in VIEWS]
    if views and not bodies:
        raise InputError(
            "Without names, there is no telling how the worm lies. "
            f"Choose only the panel {AS_ACQUIRED!r}."
        )
    if region and region not in (body.region for body in bodies):
        raise InputError(f"This result has no {region}. Leave the region out.")
    chosen = {body: views for body in bodies if views and region in ("", body.region)}
    return chosen | ({as_acquired(result): [ALONG_Z]} if AS_ACQUIRED in panels else {})


def make_panels(
    result: Result,
    stack: Stack,
    channels: Sequence[int],
    views: dict[Body, list[View]],
    crop: Crop,
    voxels: int,
) -> Iterator[Panel]:
    """Each body is resampled into at most about so many `voxels`."""
    left, right, top, bottom = np.divide(crop, 100)
    centres = centres_of(result)
    for whole, its_views in views.items():
        low, high = whole.low.copy(), whole.high.copy()
        low[POSTERIOR], high[POSTERIOR] = np.interp(
            (left, right), (0, 1), (low[POSTERIOR], high[POSTERIOR])
        )
        body = replace(whole, low=low, high=high)
        upright = Upright.of(stack, channels, body, voxels, average=True)
        own = (centres[:, None] == body.centres_um).all(axis=2).any(axis=1)
        for view in its_views:
            counts, step = upright.project(view, body.slab(view)), upright.step_um
            screen = view.screen_axes[:0:-1]  # Across and down.
            corner, size = np.minimum(screen @ low, screen @ high), np.abs(screen @ (high - low))
            corner, size = corner + size * (0, top), size * (1, bottom - top)
            last = low + step * (np.array(upright.counts.shape[1:]) - 1)
            first = np.minimum(screen @ low, screen @ last) - corner
            start, stop = np.rint((np.array([0, size[1]]) - first[1]) / step).astype(int)
            counts, first = counts[:, start : stop + 1], first + np.array([0, start * step])
            places = body.from_stack(centres) @ screen.T - corner
            inside = ((places > 0) & (places < size)).all(axis=1)
            rows = np.flatnonzero(own & inside & _in_slab(result, body, view))
            nuclei = [result.nuclei[row] for row in rows]
            yield Panel(body, view, counts, step, size, first, nuclei, places[rows])


def labelled_once(panel: Panel, panels: Sequence[Panel]) -> list[bool]:
    """For each of its nuclei, False if another of the `panels` suits that nucleus better."""

    def suits(other: Panel, nucleus: Nucleus) -> bool:
        best = VIEWS.get(VIEW_OF_GANGLION.get(ganglion_of(nucleus.name), ""))
        return other.view == best if best in views else other.view.depth == RIGHT

    rivals = [other for other in panels if other.body is panel.body]
    views = [other.view for other in rivals]
    served = {n.label for other in rivals for n in other.nuclei if suits(other, n)}
    return [suits(panel, n) or n.label not in served for n in panel.nuclei]


def _in_slab(result: Result, body: Body, view: View) -> np.ndarray:
    """(N,). A nucleus on the midline shows from both sides; one of a pair, only from its own."""
    depths, reach = body.depth(view, centres_of(result)), NAMED_WITHIN * body.radius_um
    shown = np.abs(depths - depths.clip(*body.slab(view))) < reach
    if body.region and view.depth == RIGHT:
        far_side = "R" if view == VIEWS["left"] else "L"
        names = [nucleus.name for nucleus in result.nuclei]
        belongs_there = [name.endswith(far_side) and mirror_name(name) != name for name in names]
        shown &= ~(np.array(belongs_there, bool) & (np.abs(depths) < reach))
    return shown
