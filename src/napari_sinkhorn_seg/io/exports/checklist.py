"""checklist.csv: what became of each neuron, including those that centers.csv lacks."""

from pathlib import Path

from napari_sinkhorn_seg.atlas.names import ganglion_of
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.pipeline.nucleus import Nucleus
from napari_sinkhorn_seg.pipeline.result import Result

_HEADER = ("name", "ganglion", "status", "label", "confidence", "x_um", "y_um", "z_um")


def write_checklist(result: Result, path: str | Path) -> None:
    """A row for each neuron of the atlas, then for other names and the other deleted nuclei."""
    bearer = {nucleus.name: nucleus for nucleus in (*result.removed, *result.nuclei)}
    neurons = sorted(result.atlas.names) if result.naming else []
    listed = {bearer[name].label for name in neurons if name in bearer}
    rows = [_row(name, bearer.get(name)) for name in neurons]
    rows += [_row(n.name, n) for n in result.nuclei if n.name and n.label not in listed]
    # Such a nucleus's name has passed to another, so it must not read as deleted.
    rows += [_row("", nucleus) for nucleus in result.removed if nucleus.label not in listed]
    write_csv(path, _HEADER, rows)


def _row(name: str, nucleus: Nucleus | None) -> list[object]:
    row: list[object] = [name, ganglion_of(name) if name else ""]
    if nucleus is None:
        return [*row, "not found", *[""] * 5]
    removed = nucleus.status in ("deleted", "artefact")
    confidence = "" if removed else round(float(nucleus.confidence), 4)
    xyz_um = (round(float(value), 4) for value in nucleus.xyz_um)
    return [*row, nucleus.status, nucleus.label, confidence, *xyz_um]
