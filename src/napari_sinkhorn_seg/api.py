"""The public functions. Their signatures are kept for good; what they call is free to change."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_sinkhorn_seg.atlas import training
from napari_sinkhorn_seg.atlas.cells import MAX_CELLS, Cells
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.io import stacks
from napari_sinkhorn_seg.io.atlases import load_atlas, save_atlas
from napari_sinkhorn_seg.io.exports.figure import FigureOptions, write_figure
from napari_sinkhorn_seg.io.exports.nwb import Subject
from napari_sinkhorn_seg.io.stacks.labels import checked_labels, read_labels
from napari_sinkhorn_seg.io.stacks.scene import Scene
from napari_sinkhorn_seg.io.tables.cell_table import read_marks, read_training_table, repeats
from napari_sinkhorn_seg.io.tracks import read_tracks
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.result import Naming, found_only
from napari_sinkhorn_seg.pipeline import run
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.pipeline.scoring import Score
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.recording.names import TrackName, track_names
from napari_sinkhorn_seg.recording.tracks import Tracks
from napari_sinkhorn_seg.store import results
from napari_sinkhorn_seg.store.comparing import score_result
from napari_sinkhorn_seg.store.results import load_result
from napari_sinkhorn_seg.store.stack_link import own_stack, stack_at_hand
from napari_sinkhorn_seg.store.tracks import (
    match_again,
    read_named,
    save_names,
)

__all__ = ["load_atlas", "load_result", "save_atlas"]


def read_stack(
    path: str | Path,
    *,
    voxel_size_um: Sequence[float] | None = None,
    channels: Mapping[str, int | str] | None = None,
    scene: int | None = None,
    time: int = 1,
    axes: str | None = None,
) -> Stack:
    """Read a stack. What is given overrules the file; all numbers count from 1, as in Fiji.

    Args:
        voxel_size_um: (z, y, x).
        channels: role to number or name, such as `{"red": 3, "white": "TagRFP"}`. The roles are
            red, green, blue, white and reporter.
        scene: by default, the first that is a 3-D stack.
        axes: the order of the stored axes, such as "ZCYX".
    """
    return stacks.read_stack(
        path,
        voxel_size_um=voxel_size_um,
        channels=channels,
        scene=None if scene is None else scene - 1,
        time=time - 1,
        axes=axes,
    )


def stack_from_array(
    data: np.ndarray,
    *,
    axes: str,
    voxel_size_um: Sequence[float],
    channels: Mapping[str, int] | None = None,
) -> Stack:
    """A stack from an array whose `axes` are such as "CZYX", "ZYXC" or, for one channel, "ZYX".

    `voxel_size_um` is (z, y, x) whatever the axes; `channels` maps roles to numbers from 1.
    """
    pixels: Any = np.asarray(data)
    info = stacks.describe([Scene(pixels, "?" * pixels.ndim)], "The array", "", axes=axes)
    return stacks.make_stack(info, pixels, voxel_size_um, channels)


def segment(
    stack: Stack,
    atlas: Atlas | None = None,
    *,
    progress: Callable[[float, str], None] | None = None,
    centers: np.ndarray | str | Path | None = None,
    known: Mapping[int, str] | None = None,
    labels: np.ndarray | str | Path | None = None,
    **settings: Any,
) -> Result:
    """Find and name the nuclei, with the bundled atlas unless another is given.

    Args:
        progress: called with the share done and the stage; raise from it to cancel.
        centers: in place of detection: (N, 3) x, y, z in µm, or a file that marks them.
        known: for an array of `centers`, names to keep, by row from 0.
        labels: in place of detection: (z, y, x) integer masks, or a file of them.
        settings: region, animal, handedness, method, nucleus_radius_um, sensitivity, repair,
            atlas_guides.
    """
    if not isinstance(stack, Stack):
        raise InputError("segment needs a stack. Make one with read_stack or stack_from_array.")
    if centers is not None and labels is not None:
        raise InputError("segment starts from centers or from labels. Give only one of them.")
    if known and isinstance(centers, str | Path | None):
        raise InputError("known names the rows of an array of centers. Give that array too.")
    chosen = Settings(**settings)
    cells = None
    if isinstance(centers, str | Path):
        cells = read_marks(centers, stack)
    elif centers is not None:
        xyz_um = _three_columns(centers, "centers")
        pins, hints = _names_by_row(known, len(xyz_um))
        rows = range(len(xyz_um))
        names = tuple((pins | hints).get(row, "") for row in rows)
        cells = Cells(xyz_um, None, names, unsure=np.isin(rows, [*hints]))
    if isinstance(labels, str | Path):
        labels = read_labels(labels, stack)
    elif labels is not None:
        labels = checked_labels(labels, stack.data.shape[1:], "labels")
    atlas = _or_bundled(atlas, chosen.region)
    return run.segment(stack, atlas, chosen, centres=cells, labels=labels, progress=progress)


def identify(
    xyz_um: np.ndarray,
    colours: np.ndarray,
    atlas: Atlas | None = None,
    *,
    handedness: Literal["auto", "right", "left"] = "auto",
    known: Mapping[int, str] | None = None,
    region: Literal["auto", "head", "tail"] = "auto",
    animal: int | None = None,
) -> Naming:
    """Name N nuclei that are already found.

    Args:
        xyz_um: (N, 3) x, y, z.
        colours: (N, 3) linear red, green and blue, each on any scale.
        known: names to keep, by row from 0; they help to name the rest. One that ends in "?" is
            only a hint.
        animal: which of several to name, from 1; by default the most complete.
    """
    xyz_um = _three_columns(xyz_um, "xyz_um")
    colours = _three_columns(colours, "colours", len(xyz_um))
    pins, hints = _names_by_row(known, len(xyz_um))
    Settings(handedness=handedness, region=region, animal=animal)  # Refuses what is not a choice.
    atlas = _or_bundled(atlas, region)
    naming = name_cells(
        xyz_um, colours, atlas, handedness=handedness, pins=pins, hints=hints, animal=animal
    )
    return found_only(naming, atlas)[0]


def score(result: Result | str | Path, truth: str | Path) -> Score:
    """Compare a result, or its folder, with the cells that a person marked on the same stack.

    Args:
        truth: any file that `segment` takes as `centers`. It may mark or name only some cells.
    """
    if not isinstance(result, Result | str | Path) or not isinstance(truth, str | Path):
        raise InputError("score compares a result with a file of marks. Give both, in that order.")
    return score_result(result, truth)


def name_tracks(
    named: Result | str | Path,
    tracks: np.ndarray | str | Path,
    *,
    voxel_size_um: Sequence[float] | None = None,
    out: str | Path | None = None,
) -> tuple[TrackName, ...]:
    """Carry the names of a stack to the tracks of a recording of the same animal: a row a track.

    A match that cannot be trusted gives a `UserWarning`, and no sure name.

    Args:
        named: a result, its folder, or a table of named centres. A result's pins are kept.
        tracks: a file of them; or x, y, z in µm, (N, 3) or (times, N, 3), NaN where one is lost.
            The tracks of an array are numbered from 0.
        voxel_size_um: (z, y, x) of the recording, for a file that counts in voxels.
        out: also write the table there, and for ZephIR a copy of its worldlines beside it.
    """
    if not isinstance(named, Result | str | Path):
        raise InputError("name_tracks needs a result or a table of named centres. Give that first.")
    nuclei, recordings = read_named(named)
    if isinstance(tracks, str | Path):
        read = read_tracks(tracks, voxel_size_um)
    elif voxel_size_um is None:
        read = Tracks.of_array(tracks)
    else:
        raise InputError("An array of tracks is in µm. Multiply it by the voxel size instead.")
    recording = match_again(nuclei, read, recordings)[0]
    for warning in recording.warnings:
        warn(warning)
    if out is None:
        return track_names(recording, nuclei)
    source = "" if isinstance(named, Result) else named
    return save_names(recording, nuclei, Path(out), source, "Choose another name.")[0]


def train_atlas(
    tables: Iterable[str | Path],
    *,
    start: Atlas | None = None,
    region: Literal["auto", "head", "tail"] = "auto",
    title: str = "Trained atlas",
) -> Atlas:
    """Train on named tables or result folders, one a worm, for each region that they show.

    With `start`, such as `load_atlas()`, that atlas is adapted to the worms and keeps its region.
    """
    paths = [tables] if isinstance(tables, str | Path) else tables
    worms = [read_training_table(path)[0] for path in paths]
    if start and region not in start.regions:
        region = "auto"
    return training.train_atlas(worms, start=start, title=title, region=region)


def save_result(
    result: Result,
    folder: str | Path,
    *,
    overwrite: bool = False,
    probability_maps: bool = False,
    neuropal_id: bool = False,
    nwb: bool = False,
    stack: Stack | None = None,
    strain: str = "",
    sex: str = "",
    stage: str = "",
) -> None:
    """Write the output folder, all or nothing. Corrections in it go only with `overwrite`.

    Args:
        nwb: also write result.nwb, which holds the stack too.
        stack: the one that was segmented, for the overview and NWB; by default it is read again.
        strain, sex, stage: for NWB, such as "OH16230", "hermaphrodite" and "YA".
    """
    subject = Subject(strain, sex, stage)
    if subject != Subject() and not nwb:
        raise InputError("strain, sex and stage go only into result.nwb. Pass nwb=True.")
    if not overwrite:
        remedy = "Choose another folder, or pass overwrite=True."
        results.check_replaceable(folder, remedy, neuropal_id=neuropal_id, nwb=nwb)
    results.save_result(
        result,
        folder,
        probability_maps=probability_maps,
        neuropal_id=neuropal_id,
        nwb=nwb,
        subject=subject,
        stack=stack,
    )


def save_figure(
    result: Result,
    path: str | Path,
    *,
    names: Iterable[str] | None = None,
    reporter: bool = False,
    panels: Sequence[str] = (),
    region: str = "",
    crop: Sequence[float] = (0, 100),
    stack: Stack | None = None,
) -> None:
    """Write a figure of the stack's own pixels, with names, to an .svg, a .pdf or a .png.

    Args:
        names: the neurons to label, or classes such as "AVA" for both of a pair; by default all.
        reporter: also show the reporter channel of each panel.
        panels: of "left", "right", "ventral", "dorsal" and "stack"; by default the first three.
        region: "head" or "tail", where the result has both.
        crop: the left and right edges, and perhaps top and bottom, in percent of each picture.
        stack: the one that was segmented; by default it is read from its file again. Where there
            is none, the figure is a reconstruction, and says so.
    """
    panels = [panels] if isinstance(panels, str) else panels
    options = FigureOptions(names=names, reporter=reporter, panels=panels, region=region, crop=crop)
    stack = own_stack(result, stack) if stack else stack_at_hand(result, None)
    for notice in write_figure(result, path, stack, options):
        warn(notice)


def _or_bundled(atlas: Atlas | None, region: str) -> Atlas:
    if not isinstance(atlas, Atlas | None):
        raise InputError("atlas is not an atlas. Get one from load_atlas or train_atlas.")
    return atlas.select(region) if atlas else load_atlas(None, region)


def _three_columns(given: Any, what: str, rows: int | None = None) -> np.ndarray:
    with suppress(TypeError, ValueError):
        values = np.asarray(given, float)
        count = len(values) if rows is None else rows
        if values.shape == (count, 3) and count <= MAX_CELLS and np.isfinite(values).all():
            return values
    raise InputError(
        f"{what} is not usable. Give three finite numbers for each nucleus, in an array of shape "
        f"(N, 3) with N up to {MAX_CELLS}."
    )


def _names_by_row(
    known: Mapping[int, str] | None, count: int
) -> tuple[dict[int, str], dict[int, str]]:
    """The names that are sure, and those marked as doubtful."""
    known = known or {}
    names = {row: name for row, text in known.items() if (name := canonical_name(text))}
    hints = {row: name for row, name in names.items() if "?" in known[row]}
    pins = {row: name for row, name in names.items() if row not in hints}
    if not set(names) <= set(range(count)) or repeats([*pins.values()]):
        raise InputError(f"known is not usable. Give rows from 0 to {count - 1}, each name once.")
    return pins, hints
