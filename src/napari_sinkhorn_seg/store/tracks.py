"""Name the tracks of a file after a stored result or a table, and save those names."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.io.exports.track_names import HEADER, worldlines_of, write_track_names
from napari_sinkhorn_seg.io.tables.cell_table import CellTable, read_cell_table, table_of
from napari_sinkhorn_seg.io.tables.table import read_table
from napari_sinkhorn_seg.io.tracks import zephir
from napari_sinkhorn_seg.pipeline.recordings import Recording
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.recording.names import NamedNuclei, TrackName, track_names
from napari_sinkhorn_seg.recording.pairing import pair_tracks, same_recording
from napari_sinkhorn_seg.recording.tracks import Tracks

_ALTERNATIVES = range(2, 6)


def read_named(source: Result | str | Path) -> tuple[NamedNuclei, tuple[Recording, ...]]:
    """The nuclei of a result, its folder or a table, and the recordings that a result keeps."""
    if isinstance(source, Result):
        return NamedNuclei.of(source), source.recordings
    recordings: tuple[Recording, ...] = ()
    if Path(source).is_dir():
        from napari_sinkhorn_seg.store import results  # Slow to load, and a table does not need it.

        if results.is_result_folder(source):
            result = results.read_state(Path(source) / results.STATE)
            if not results.changed_by_hand(source):
                return NamedNuclei.of(result), result.recordings
            warn(f"{results.CENTERS} was changed after it was exported, and its names were used.")
            recordings = result.recordings
    return _of_table(read_cell_table(table_of(source))), recordings


def _of_table(read: CellTable) -> NamedNuclei:
    table, names, confidence = read.table, read.cells.names, read.confidence()
    if table.has("name"):
        # Any text is a name, spelt as it is, but for the question mark of a doubt.
        typed = [text.rstrip("?").strip() for text in table.texts("name")]
        names = tuple(text if name else "" for text, name in zip(typed, names, strict=True))
    if not any(names):
        raise InputError(
            f"{table.title} has no names. Give the named nuclei first, and the tracks second."
        )
    if not (table.has("status") or table.has("auto_name")):
        with suppress(InputError):
            stated = table.numbers("confidence", optional=True)[:, 0]
            confidence = np.where((stated >= 0) & (stated < 1), stated, confidence)
    chances: list[dict[str, float]] = [{} for _ in names]
    for rank in _ALTERNATIVES:
        with suppress(ValueError):
            columns = (table.headings.index(f"{what}_{rank}") for what in ("name", "confidence"))
            for row, (name, chance) in enumerate(
                zip(*map(table.plain_column, columns), strict=True)
            ):
                if name and confidence[row] < 1:
                    chances[row][name] = min(float(chance), 1 - confidence[row])
    for own, name, chance in zip(chances, names, confidence.tolist(), strict=True):
        own[name] = chance
    labels = [
        int(text) if text.isdecimal() and len(text) < 10 else 0 for text in table.texts("label")
    ]
    if not all(labels) or len(set(labels)) < len(labels):
        labels = list(range(1, len(labels) + 1))
    return NamedNuclei(tuple(labels), read.cells.xyz_um, names, tuple(chances))


def match_again(
    nuclei: NamedNuclei, tracks: Tracks, recordings: Sequence[Recording]
) -> tuple[Recording, Recording | None]:
    """The match, with the pins of the same recording among `recordings`, which it replaces."""
    earlier = same_recording(tracks, recordings)
    recording = pair_tracks(nuclei, tracks, earlier)
    at_same_path = [each for each in recordings if each.path and each.path == tracks.path]
    before = earlier or next(iter(at_same_path), None)
    if before and (lost := before.corrections - recording.corrections) > 0:
        warn(
            f"{lost} pinned or broken pairs no longer apply, because their tracks or their nuclei "
            "have changed. Check those tracks again."
        )
    return recording, before


def save_names(
    recording: Recording, nuclei: NamedNuclei, path: Path, named: str | Path, remedy: str | None
) -> tuple[tuple[TrackName, ...], list[Path]]:
    """Write the table, and for ZephIR a copy of its worldlines. Returns the rows and the files.

    The tracks' files are never replaced, nor is `named`, where the nuclei came from. Anything but
    an automatic table of names is refused with the `remedy`; give None if the user has agreed.
    """
    names, written = track_names(recording, nuclei), [path]
    if path.is_file():
        tracks = Path(recording.path)
        inputs = [tracks, table_of(named)]
        if tracks.suffix.lower() in (".h5", ".hdf5"):
            inputs += [*tracks.parent.glob("*.h5"), tracks.with_name(zephir.METADATA)]
        if any(each.is_file() and path.samefile(each) for each in inputs):
            raise InputError(f"The names would replace {path.name} itself. Choose another name.")
        if remedy and path.stat().st_size and not _is_automatic(path, names):
            raise InputError(
                f"{path.name} holds more than automatic names, and would be lost. {remedy}"
            )
    write_track_names(names, path)
    if worldlines := worldlines_of(recording):
        written.append(path.with_name(f"{path.stem}_{zephir.WORLDLINES}"))
        zephir.write_worldlines(worldlines, {n.track: n.name for n in names}, written[-1])
    return names, written


def _is_automatic(path: Path, names: Sequence[TrackName]) -> bool:
    """Whether it is a table of ours, with no typed name, and no pin that the new `names` lack."""
    with suppress(InputError):
        table = read_table(path, {key: [key] for key in HEADER}, max_rows=10**5)
        statuses = zip(table.texts("track"), table.texts("status"), strict=True)
        pinned = {track for track, status in statuses if status == "pinned"}
        return (
            table.headings == HEADER
            and table.texts("name") == table.texts("auto_name")
            and pinned <= {row.track for row in names if row.pinned}
        )
    return False
