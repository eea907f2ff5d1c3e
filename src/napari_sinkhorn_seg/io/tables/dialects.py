"""Other programs' tables of nuclei, put into the terms of our own."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from napari_sinkhorn_seg.atlas.names import canonical_name, ganglion_of
from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.io.tables.table import Table

DIALECT_COLUMNS = {
    **{key: [key] for key in ("neuron_class", "coordinates", "roi_id", "alternatives", "notes")},
    "frame": ["frame"],
    "trackmate": ["position_t", "quality"],
}
# On AutoCellLabeler's scale of 0 to 5, where 4 stands for a probability of 0.95.
_SURE_FROM = 4
# What programs call the things that they number.
_COUNTED = re.compile(
    r"(id|spot|track|cell|roi|obj(ect)?|point|label|nucleus|nuc|blob|marker|region|)[\W_]*#(\W#)*"
)
_FEWEST_IN_A_SERIES = 20  # A guess at more than anyone types by hand, as in glia1, glia2, ...


def in_our_terms(table: Table, time: int | None) -> Table:
    """`time`, from 0, is that of the stack which was marked, if there is one."""
    if table.has("coordinates") and not table.has("x_um") and not table.has("x_px"):
        table = _from_autocelllabeler(table)
    if time is not None and table.has("frame") and (table.has("trackmate") or table.has("slice")):
        table = _at_one_time(table, time)
    return table


def is_neuron(text: str) -> bool:
    return ganglion_of(canonical_name(text)) != "Other"


def without_serials(texts: Sequence[str]) -> list[str]:
    """With "" for running labels, such as TrackMate's ID900, but not for names typed among them."""
    forms = [re.sub(r"\d+", "#", text.lower()) for text in texts]
    numbered = {(form, text) for form, text in zip(forms, texts, strict=True) if "#" in form}
    counts = Counter(form for form, text in numbered if not is_neuron(text))
    least = min(_FEWEST_IN_A_SERIES, max(len(texts) / 2, 3))
    serial = {form for form, count in counts.items() if count >= least or _COUNTED.fullmatch(form)}
    return ["" if form in serial else text for form, text in zip(forms, texts, strict=True)]


def _at_one_time(table: Table, time: int) -> Table:
    """TrackMate counts frames from 0, and Fiji's Results from 1."""
    frames = table.numbers("frame")[:, 0] - (not table.has("trackmate"))
    if len(set(frames)) == 1:
        return table
    if time not in frames:
        raise InputError(
            f"{table.title} marks several time points, but not number {time + 1}, which is this "
            "stack's. Choose one of those, or keep only one in the table."
        )
    warn(f"{table.title} marks several time points; only number {time + 1} was read.")
    return table.where(frames == time)


def _from_autocelllabeler(table: Table) -> Table:
    """The Flavell lab's sheets, which have "x,y,z" in one cell, in voxels from 1.

    The network lists its name among the alternatives, with a probability. Such a name is only a
    hint, since the sheet does not say whether anyone has checked it.
    """
    placed = [bool(text) for text in table.texts("coordinates")]
    if not any(placed):
        raise InputError(f"No row of {table.title} has coordinates. Fill them in, as x,y,z.")
    if unplaced := placed.count(False):
        warn(f"{unplaced} rows of {table.title} have no coordinates and were left out.")
    table, xyz = table.where(placed), []
    for row, text in enumerate(table.texts("coordinates")):
        numbers = re.split(r"[,;\s]+", text.strip("()[]' "))
        if len(numbers) != 3 or not all(re.fullmatch(r"-?\d+(\.\d*)?", n) for n in numbers):
            raise table.error(row, f'"{text[:40]}" is not a position. Write it as x,y,z in voxels.')
        xyz.append([float(number) - 1 for number in numbers])
    columns = dict(zip(("x_px", "y_px", "z_px"), zip(*xyz, strict=True), strict=True))
    if not table.has("neuron_class"):
        warn(f"{table.title} has no unit of its coordinates, and was read as voxels from 1.")
        return table.with_columns(columns)
    scores = table.numbers("confidence", optional=True)[:, 0]
    typed, names, sure, guesses = table.texts("neuron_class"), [], [], 0
    for text, score, listed in zip(typed, scores, table.texts("alternatives"), strict=True):
        name = re.sub(r"-alt$", "", text, flags=re.IGNORECASE)
        # A question mark stands for a letter that is not known.
        form = re.escape(name).replace(r"\?", ".")
        guessed = bool(name and re.search(rf"(?<!\w){form}\s*\([01]\.\d+\)", listed))
        useless = score == 0 or (guessed and not is_neuron(name))
        names.append("" if useless else name)
        sure.append(not (guessed or name != text or score < _SURE_FROM))
        guesses += guessed and not useless
    if guesses:
        warn(
            f"{guesses} names of {table.title} are AutoCellLabeler's own, so they are hints until "
            "you confirm them."
        )
    # It gives both parts of a nucleus that was cut in two the same name.
    sure_names = Counter(name for name, is_sure in zip(names, sure, strict=True) if is_sure)
    single = [sure_names[name] < 2 or not is_neuron(name) for name in names]
    confidence = np.where(np.logical_and(sure, single), 1, 0.5)
    said = {"name": names, "user_confidence": confidence.tolist(), "note": table.texts("notes")}
    return table.with_columns(columns | said)
