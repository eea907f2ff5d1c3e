"""`sinkhorn-seg name-tracks`. It loads none of the segmentation, and so starts quickly."""

import argparse
from pathlib import Path

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.cli.console import complain, say, warnings_after_success
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.io.atomic import check_writable
from napari_sinkhorn_seg.io.spreadsheet import write_csv
from napari_sinkhorn_seg.io.tracks import read_tracks
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.recording.names import NamedNuclei, summary_of
from napari_sinkhorn_seg.recording.pairing import pair_tracks
from napari_sinkhorn_seg.store.tracks import (
    match_again,
    read_named,
    save_names,
)


def name_tracks(args: argparse.Namespace) -> None:
    out = Path(args.out)
    check_writable(out.parent)
    with warnings_after_success():
        nuclei, recordings = read_named(args.named)
        tracks = read_tracks(args.tracks, args.voxel_size_um)
        remedy = None if args.overwrite else "Choose another name, or replace it with --overwrite."
        recording = match_again(nuclei, tracks, recordings)[0]
        names, written = save_names(recording, nuclei, out, args.named, remedy)
    for warning in recording.warnings:
        complain("warning", warning)
    say(f"{summary_of(names)}\nWrote {' and '.join(map(str, written))}")


def write_demo(animal: Cells, result: Result, folder: Path) -> None:
    """A synthetic recording of the demo's `animal`, named after its `result`."""
    from napari_sinkhorn_seg.io.stacks.tiff import write_stack
    from napari_sinkhorn_seg.synthetic.recording import VOXEL_SIZE_UM, synthetic_recording

    sample, nuclei = synthetic_recording(animal), NamedNuclei.of(result)
    tracks = sample.tracks
    rows = zip(tracks.track, tracks.time, *tracks.xyz_um.T, strict=True)
    write_csv(folder / "tracks.csv", ("track", "t", "x_um", "y_um", "z_um"), rows)
    volume = Stack(sample.volume[None], VOXEL_SIZE_UM, Channels(white=0), ("GCaMP",))
    write_stack(folder / "first_volume.tif", volume)
    names = save_names(pair_tracks(nuclei, tracks), nuclei, folder / "names.csv", "", None)[0]
    right = sum(row.name == true for row, true in zip(names, sample.true_names, strict=True))
    say(f"A synthetic recording of it: {summary_of(names)} {right} are right.\nWrote {folder}")
