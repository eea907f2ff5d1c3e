"""The table of tracks' names, and for ZephIR a copy of its worldlines with the names in."""

import re
from collections.abc import Sequence
from pathlib import Path

from napari_sinkhorn_seg.io.exports.tables import confidence_cell
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.tracks import zephir
from napari_sinkhorn_seg.pipeline.recordings import Recording
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.recording.names import NamedNuclei, TrackName, track_names

HEADER = (
    *("track", "name", "confidence", "name_2", "confidence_2"),
    *("label", "match_confidence", "status", "auto_name"),
)


def write_track_names(names: Sequence[TrackName], path: Path) -> None:
    rows = (
        (
            *(n.track, n.name, confidence_cell(n.confidence, n.pinned)),
            *(n.name_2, confidence_cell(n.confidence_2) if n.name_2 else ""),
            *((n.label, confidence_cell(n.match_confidence, n.pinned)) if n.label else ("", "")),
            "pinned" if n.pinned else "auto",
            n.name,
        )
        for n in names
    )
    write_csv(path, HEADER, rows)


def worldlines_of(recording: Recording) -> Path | None:
    """ZephIR's own worldlines.h5, if the tracks came with one."""
    path = Path(recording.path)
    beside = path.parent / zephir.WORLDLINES
    return beside if path.suffix.lower() in (".h5", ".hdf5") and beside.is_file() else None


def title_of_recording(recording: Recording) -> str:
    """Every ZephIR run has an annotations.h5, so that goes by its folder."""
    path = Path(recording.path)
    return (path.parent.name if path.stem == "annotations" else path.stem) or "recording"


def write_recordings(result: Result, folder: Path) -> None:
    """A table for each recording that the result keeps, named after it."""
    nuclei = NamedNuclei.of(result)
    for number, recording in enumerate(result.recordings, 1):
        stem = re.sub(r"\W+", "_", title_of_recording(recording))[:80]
        stem += f"_{number}" * (folder / f"{stem}.csv").exists()
        write_track_names(track_names(recording, nuclei), folder / f"{stem}.csv")
