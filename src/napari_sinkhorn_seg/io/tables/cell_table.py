"""Tables of nuclei: a lab's own, our centers.csv, and those of napari, Fiji and NeuroPAL_ID.

They are read whole, or with only the names that can be trusted to start a run or to train on.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from unicodedata import normalize

import numpy as np

from napari_sinkhorn_seg.atlas.cells import MAX_CELLS, Cells
from napari_sinkhorn_seg.atlas.names import canonical_name, is_ambiguous, mirror_name
from napari_sinkhorn_seg.atlas.remarks import Doubt, Remarks
from napari_sinkhorn_seg.errors import InputError, Remedy, warn
from napari_sinkhorn_seg.imaging.stack import Stack, Triple
from napari_sinkhorn_seg.io.stacks.formats import reader_of, why_unread
from napari_sinkhorn_seg.io.stacks.roles import COLOURS
from napari_sinkhorn_seg.io.tables.dialects import (
    DIALECT_COLUMNS,
    in_our_terms,
    is_neuron,
    without_serials,
)
from napari_sinkhorn_seg.io.tables.identifiers import read_identifiers
from napari_sinkhorn_seg.io.tables.mark_files import MARK_READERS, read_mark_file
from napari_sinkhorn_seg.io.tables.positions import (
    LENGTH_COLUMNS,
    POSITION_COLUMNS,
    bounded,
    read_positions,
)
from napari_sinkhorn_seg.io.tables.table import Table, read_table
from napari_sinkhorn_seg.io.text import read_text
from napari_sinkhorn_seg.pipeline.reporter import CALLS

POINT_COLUMNS = {
    "name": ["name", "neuron", "neuron_name", "user_id", "neuron_id", "cell_name", "names"],
    **{key: LENGTH_COLUMNS[key] for key in ("x_um", "y_um", "z_um")},
    **{colour: [colour, f"z_scored_{colour}", f"real_{colour}", colour[0]] for colour in COLOURS},
    **LENGTH_COLUMNS,
    "label": ["label", "id", "cell", "annotation"],
}
_CELL_COLUMNS = {
    **POINT_COLUMNS,
    **POSITION_COLUMNS,
    **DIALECT_COLUMNS,
    **{key: [key] for key in ("status", "confidence", "auto_name", "emphasized", "region")},
    **{key: [key] for key in ("certainty", "answer", "note", "overruled_call")},
    "overruled_threshold": ["overruled_threshold"],
    "user_confidence": ["user_confidence", "annotation_confidence"],
    "white": ["white", "z_scored_white", "real_white"],
    "volume_um3": ["volume_um3"],
}
# The rows that Fiji's Summarize adds below its results.
_FIJI_SUMMARY = ["Mean", "SD", "Min", "Max"]
# A confidence that leaves no doubt: none given, 1 or more, or a word for it. Any other is a doubt.
_SURE = re.compile(
    r"|nan|n/?a|[1-9]\d*([.,]\d*)?(e\+?\d+)?|100 ?%|high|sure|yes|true", re.IGNORECASE
)
_YES = re.compile(r"1|true|yes", re.IGNORECASE)
MARK_SUFFIXES = (".csv", ".tsv", ".txt", *MARK_READERS)
_TRUSTED_ABOVE = 0.5  # More likely right than wrong.
_FEWEST_NAMES = 4  # Geometry: fewer points do not fix a frame in space.


@dataclass(frozen=True, eq=False)
class CellTable:
    """N nuclei, with the table that they were read from."""

    cells: Cells
    table: Table

    def automatic(self) -> np.ndarray:
        """(N,) whether the name is still this program's guess, which nobody has confirmed."""
        return _automatic(self.table, self.cells.names)

    def unsure(self) -> np.ndarray:
        """(N,) whether a person gave the name, but it is no more than a hint."""
        unsure = self.cells.unsure
        return np.zeros(len(self.cells.names), bool) if unsure is None else unsure

    def names_where(self, kept: np.ndarray) -> tuple[str, ...]:
        return tuple(name * bool(keep) for name, keep in zip(self.cells.names, kept, strict=True))

    def require_colours(self) -> np.ndarray:
        if self.cells.colours is None:
            raise InputError(
                f"{self.table.title} has no colours, which naming needs. Add columns red, "
                "green and blue or, to measure them, segment the stack and give this table to ",
                Remedy("centers"),
                ".",
            )
        return self.cells.colours

    def confidence(self) -> np.ndarray:
        """(N,) how sure the table is of each name: 1 for a person's, or 0.5 if they were unsure."""
        confidence, automatic = np.where(self.unsure(), 0.5, 1.0), self.automatic()
        if automatic.any():
            stated = self.table.numbers("confidence", optional=True)[:, 0]
            confidence[automatic] = np.nan_to_num(stated[automatic]).clip(0, 1)
        return confidence


def read_cell_table(
    path: str | Path, *, voxel_size_um: Triple | None = None, stack: Stack | None = None
) -> CellTable:
    """Read a delimited table, an _ID.mat, Cell Counter's XML or an NWB file. Names may repeat.

    Args:
        voxel_size_um: (z, y, x), for tables that count in voxels.
        stack: the one that was marked. It settles a unit that the table leaves open, and makes
            the table's colours needless, so they are not read.
    """
    path, voxel_size_um = Path(path), stack.voxel_size_um if stack else voxel_size_um
    if path.suffix.lower() in MARK_READERS:
        table = read_mark_file(path, size_known=voxel_size_um is not None)
    elif reader_of(path) or why_unread(path):
        raise InputError(
            f"{path.name} is an image, and marks no neurons. Give a table of centres. For a run, "
            "a label image goes to ",
            Remedy("labels"),
            ".",
        )
    else:
        table = read_table(path, _CELL_COLUMNS, max_rows=MAX_CELLS)
    if table.texts("label")[-4:] == _FIJI_SUMMARY and len(table.rows) > 4:
        table = table.where(np.arange(len(table.rows)) < len(table.rows) - 4)
    table = in_our_terms(table, stack.origin.time if stack else None)
    xyz_um = read_positions(table, voxel_size_um, stack)
    colours, names = None if stack else _read_colours(table), read_names(table)
    remarks = _read_remarks(table, names)
    names = tuple(said.answer if said.doubt else n for n, said in zip(names, remarks, strict=True))
    unsure = _unsure(table, names)
    white, volumes = (_complete_column(table, key) for key in ("white", "volume_um3"))
    cells = Cells(xyz_um, colours, names, unsure if unsure.any() else None, white, volumes, remarks)
    thresholds = table.numbers("overruled_threshold", optional=True)
    threshold = next(iter(thresholds[np.isfinite(thresholds)].tolist()), None)
    cells = replace(cells, absent=_absent_beside(path), reporter_threshold=threshold)
    return CellTable(cells, table)


def _cells_where(cells: Cells, kept: np.ndarray) -> Cells:
    """The rows where `kept` (N,) is true."""
    arrays = {key: each[kept] for key, each in vars(cells).items() if isinstance(each, np.ndarray)}
    names, remarks = tuple(compress(cells.names, kept)), tuple(compress(cells.remarks, kept))
    identifiers = tuple(compress(cells.identifiers, kept))
    return replace(cells, names=names, remarks=remarks, identifiers=identifiers, **arrays)


def _read_remarks(table: Table, names: Sequence[str]) -> tuple[Remarks, ...]:
    """A name that was retyped beside a doubt is still in doubt."""
    answers, guesses = (map(canonical_name, table.texts(key)) for key in ("answer", "auto_name"))
    remarks = []
    for name, certainty, answer, guess, note in zip(
        names, _certainties(table), answers, guesses, table.texts("note"), strict=True
    ):
        if certainty in ("", "certain"):
            remarks.append(Remarks(note=note))
            continue
        if not answer or name != guess:
            answer = name
        doubt: Doubt = "probably"
        if certainty == "unknown" and name in (guess, ""):
            doubt, answer = "unknown", ""
        elif certainty == "class":
            doubt, answer = "class", answer[:-1] if mirror_name(answer) != answer else answer
        remarks.append(Remarks(doubt=doubt, answer=answer, note=note))
    calls = (text.lower() for text in table.texts("overruled_call"))
    return tuple(
        replace(said, overruled_call=call if call in CALLS else "")
        for said, call in zip(remarks, calls, strict=True)
    )


def _certainties(table: Table) -> list[str]:
    """The certainty column in our own words. What is not plainly certain is a doubt."""
    words = (normalize("NFKC", text).lower() for text in table.texts("certainty"))
    words = ("" if word in ("nan", "na", "n/a") else word for word in words)
    same = {"cannot tell": "unknown", "confirmed": "certain"}
    return ["certain" if word and _SURE.fullmatch(word) else same.get(word, word) for word in words]


def _absent_beside(path: Path) -> tuple[str, ...]:
    """The neurons that the checklist of the same result marks as absent."""
    checklist = path.with_name("checklist.csv")
    if path.name != "centers.csv" or not checklist.is_file():
        return ()
    if len(read_text(checklist)[0].strip().splitlines()) < 2:  # Of a stack that was not named.
        return ()
    table = read_table(checklist, {"name": ["name"], "absent": ["absent"]})
    return tuple(compress(read_names(table), map(_YES.match, table.texts("absent"))))


def read_names(table: Table) -> tuple[str, ...]:
    return tuple(map(canonical_name, _typed_names(table)))


def repeats(names: Sequence[str]) -> list[tuple[int, int]]:
    """(first row, later row) for names of one cell; "glia" or a name with no side may recur."""
    first: dict[str, int] = {}
    pairs = [(first.setdefault(name, row), row) for row, name in enumerate(names)]
    return [(a, b) for a, b in pairs if a != b and names[a] and not is_ambiguous(names[a])]


def refuse_repeats(table: Table, names: Sequence[str]) -> None:
    for first, row in repeats(names):
        raise table.error(
            row,
            f"the name {names[row]} is a duplicate of row {table.row_numbers[first]}. "
            "Change or clear one of them.",
        )


def _read_colours(table: Table) -> np.ndarray | None:
    """(N, 3), or None if the table has no colours at all."""
    if np.isnan(table.numbers(*COLOURS, optional=True)).all():
        return None
    table.require(*COLOURS, remedy="Give all three colours.")
    return bounded(table, table.numbers(*COLOURS))


def _complete_column(table: Table, key: str) -> np.ndarray | None:
    """(N,) a measurement that is of use only if every row has it."""
    try:
        values = table.numbers(key, optional=True)[:, 0]
    except InputError:
        return None
    return values if np.isfinite(values).all() else None


def _typed_names(table: Table) -> list[str]:
    labels = table.texts("label")
    # A column called label or id holds names in some labs, and running numbers in others.
    if table.has("name") or not any(text[:1].isalpha() or ":" in text for text in labels):
        return [_in_plain_letters(text) for text in table.texts("name")]
    if not table.has("slice") and not all(re.search(r":|\.\w{3,4}$", text) for text in labels):
        return without_serials(labels)
    # Fiji's labels are "image:selection:slice", and only the selection may be named for a neuron.
    return [next(filter(is_neuron, text.split(":")), "") for text in labels]


def _in_plain_letters(text: str) -> str:
    """An East Asian keyboard may type a neuron's name in full-width letters."""
    plain = normalize("NFKC", text)
    return plain if is_neuron(plain) else text


def _automatic(table: Table, names: Sequence[str]) -> np.ndarray:
    """A name that differs from `auto_name` was typed, be it in the widget or in a spreadsheet."""
    answers = zip(_certainties(table), table.texts("status"), strict=True)
    statuses = ["confirmed" if certainty else status.lower() for certainty, status in answers]
    if not table.has("auto_name"):
        return np.array([status == "auto" for status in statuses])
    rows = zip(names, map(canonical_name, table.texts("auto_name")), statuses, strict=True)
    return np.array([name == guess and status != "confirmed" for name, guess, status in rows])


def _unsure(table: Table, names: Sequence[str]) -> np.ndarray:
    """(N,) the names that a person marked as doubtful, and the later ones of allowed duplicates."""
    typed, automatic = _typed_names(table), _automatic(table, names)
    # Beside a status, the confidence is this program's, and says nothing of a name typed later.
    ours = table.has("status") or table.has("auto_name")
    key = "user_confidence" if ours or table.has("user_confidence") else "confidence"
    stated = zip(typed, (normalize("NFKC", text) for text in table.texts(key)), strict=True)
    doubted = np.array(["?" in name or not _SURE.fullmatch(sure) for name, sure in stated])
    doubted |= ~np.isin(_certainties(table), ("", "certain"))
    given = [bool(name) for name in names] & ~automatic
    unsure = given & doubted
    flags = zip(typed, table.texts("emphasized"), strict=True)
    emphasized = np.array([name.endswith("!") or bool(_YES.match(flag)) for name, flag in flags])
    sure = np.where(given & ~unsure, names, "")
    for name in dict.fromkeys(names[row] for row, _ in repeats(sure.tolist())):
        rows = np.flatnonzero(sure == name)
        plain = rows[~emphasized[rows]]
        if len(plain) < 2:
            # NeuroPAL_ID allows this, for the extra cells of a mutant.
            rows = rows[rows != (plain if len(plain) else rows)[0]]
        elif table.delimiter:
            continue  # A slip, which is refused, since the user can mend it in a spreadsheet.
        unsure[rows] = True
        warn(
            f"{table.title} has {name} more than once, and a result uses each name once. It is "
            f"only a hint for row {', '.join(str(table.row_numbers[row]) for row in rows)}."
        )
    return unsure


def read_marks(path: str | Path, stack: Stack) -> Cells:
    """The marks made on `stack`, from a table, an _ID.mat, Cell Counter's XML or an NWB file.

    Only the names that a person gave are kept, since a run pins them; those that are `unsure`
    become hints. Whatever is assumed or left out is told in a `UserWarning`.
    """
    read = read_cell_table(path, stack=stack)
    cells, title = replace(read.cells, names=read.names_where(~read.automatic())), read.table.title
    if cells.names != read.cells.names:
        warn(
            f"The automatic names in {title} are worked out afresh. Only those that were "
            "confirmed or typed are kept."
        )
    # Under the heading "name", too; only in a table of ours has a person typed every name.
    if (
        not read.table.has("auto_name")
        and (names := tuple(without_serials(cells.names))) != cells.names
    ):
        serial = next(old for old, new in zip(cells.names, names, strict=True) if old != new)
        warn(f"The names in {title} such as {serial} are running numbers, and were not kept.")
        cells = replace(cells, names=names)
    # Fiji measures a point once in each channel.
    marks = list(zip(map(tuple, cells.xyz_um), cells.names, strict=True))
    first = np.isin(np.arange(len(marks)), [marks.index(mark) for mark in set(marks)])
    if twice := (~first).sum():
        warn(f"{twice} marks of {title} repeat others and were left out.")
    refuse_repeats(
        read.table, read.names_where(first & np.array(cells.names, bool) & ~read.unsure())
    )
    return _cells_where(replace(cells, identifiers=read_identifiers(read.table)), first)


def table_of(path: str | Path) -> Path:
    """A result folder stands for its centers.csv."""
    return Path(path) / "centers.csv" if Path(path).is_dir() else Path(path)


def read_training_table(
    path: str | Path, *, voxel_size_um: Triple | None = None
) -> tuple[Cells, str]:
    """All nuclei, with the doubtful names cleared, and a sentence on what was kept.

    A person's names are kept, and automatic ones that are more likely right than wrong. A higher
    bar would leave out the very neurons in which a lab's worms differ from the atlas.
    """
    read = read_cell_table(table_of(path), voxel_size_um=voxel_size_um)
    read.require_colours()
    file, automatic = read.table.title, read.automatic()
    trusted = read.confidence() > _TRUSTED_ABOVE
    trusted &= [bool(name) and not is_ambiguous(name) for name in read.cells.names]
    for pair in map(list, repeats(read.names_where(trusted))):
        # A person's word beats a guess; between equals, neither can be trusted.
        if automatic[pair].sum() == 1:
            trusted[pair] &= ~automatic[pair]
            continue
        trusted[pair] = False
        first, second = (read.table.row_numbers[row] for row in pair)
        warn(
            f"{file}, row {second}: the name {read.cells.names[pair[0]]} is a duplicate of row "
            f"{first}, so neither is trained on."
        )
    if trusted.sum() < _FEWEST_NAMES:
        raise InputError(
            f"{file} has {trusted.sum()} usable names, too few to train on. Name or confirm its "
            "neurons, or leave it out."
        )
    by_person, sure = (trusted & ~automatic).sum(), (trusted & automatic).sum()
    if not by_person:
        warn(
            f"No name in {file} is confirmed, so the atlas learns its mistakes too. Check it in "
            "napari first, or set the status of checked rows to confirmed."
        )
    account = f"{by_person} names given or confirmed by a person"
    if automatic.any():
        account += f", {sure} automatic with confidence above {_TRUSTED_ABOVE}"
    if left_out := np.count_nonzero(read.cells.names) - trusted.sum():
        account += f"; {left_out} doubtful ones left out"
    # Outside every region lie the cord and other animals, which would skew the colours' scale.
    regions = np.array(read.table.texts("region"), bool)
    kept = regions | trusted | (not regions.any())
    return _cells_where(replace(read.cells, names=read.names_where(trusted)), kept), account
