"""Tables as people save them: any encoding, delimiter, title rows and spelling of the headings."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, islice, zip_longest
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.errors import InputError, warn
from napari_sinkhorn_seg.io.spreadsheet import unguard
from napari_sinkhorn_seg.io.text import read_text, title_of

# Guesses, far above any table of cells, that bound the work on a file given by mistake.
MAX_ROWS = 5000
MAX_COLUMNS = 1000
_HEADER_WITHIN_ROWS = 100
_HEADER_WITHIN_CHARACTERS = 100_000
_LONGEST_HEADING = 100

_LETTER = re.compile(r"[^\W\d]")
_DELIMITERS = ",;\t| "
_UNCLOSED_QUOTE = "a value runs on into the next rows. Look for an unclosed quote."
_SUMMARIES = {"total", "totals", "grand_total", "sum", "mean", "average", "median"}
_NO_NUMBER = {"", "nan", "na", "n/a", "#n/a", "none", "null", "-"}

# Numbers as they are written in different countries.
_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([., '\u2019])[0-9]{3}(?:\2[0-9]{3})*)([.,][0-9]+)?")
_MINUS = str.maketrans("\u2212\u2013", "--")

Columns = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class _Numerals:
    """What a table's plain cases show about its doubtful ones: is 1,234 a thousand or about one?

    Attributes:
        decimal: the marks, of "." and ",", that the table uses before decimals.
        grouping: the marks that it uses between thousands.
    """

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> "_Numerals":
        decimal, grouping = set(), set()
        for text in map(_tidy, cells):
            if not _EITHER_WAY.fullmatch(text):
                digits, group_mark = _ungrouped(text)
                if _PLAIN.fullmatch(digits.replace(",", ".")):
                    decimal |= set(digits) & {".", ","}
                    grouping |= set(group_mark)
        if not decimal:
            decimal = {".", ","} if delimiter == ";" else {"."}
        return cls(frozenset(decimal - grouping), frozenset(grouping))

    def parse(self, cell: str) -> float:
        """Raises ValueError with the end of a sentence that begins with the cell."""
        text = _tidy(cell)
        if _EITHER_WAY.fullmatch(text):
            mark = text[-4]
            if mark in self.decimal:
                return float(text.replace(mark, "."))
            if mark not in self.grouping:
                raise ValueError(
                    f"could be {text.replace(mark, '')} or about {text[:-4]}. Write all numbers "
                    "with one kind of decimal mark and no thousands separator"
                )
        digits = _ungrouped(text)[0].replace(",", ".")
        if not _PLAIN.fullmatch(digits) or not math.isfinite(float(digits)):
            raise ValueError("is not a number. Correct it, or delete the row")
        return float(digits)


@dataclass(frozen=True)
class Table:
    """The rows below a table's header, as trimmed text.

    Attributes:
        title: how messages refer to it.
        headings: as written.
        columns: for each key that was asked for and found, the place of its column.
        row_numbers: of each row, from 1, as a spreadsheet shows them.
        delimiter: "" if it is not from a file that a spreadsheet can edit.
    """

    title: str
    headings: tuple[str, ...]
    columns: Mapping[str, int]
    rows: tuple[tuple[str, ...], ...]
    row_numbers: tuple[int, ...]
    delimiter: str = ""
    guessed_encoding: bool = False

    @classmethod
    def of(cls, title: str, columns: Mapping[str, Sequence[object]]) -> "Table":
        """The columns of a file that is not delimited text, each under its key."""
        rows = tuple(zip(*(map(str, column) for column in columns.values()), strict=True))
        places = {key: place for place, key in enumerate(columns)}
        return cls(title, tuple(columns), places, rows, tuple(range(1, len(rows) + 1)))

    def where(self, kept: Sequence[bool] | np.ndarray) -> "Table":
        rows, numbers = tuple(compress(self.rows, kept)), tuple(compress(self.row_numbers, kept))
        return replace(self, rows=rows, row_numbers=numbers)

    def with_columns(self, columns: Mapping[str, Sequence[object]]) -> "Table":
        """With further columns, each under its key, in place of any that had that key."""
        added = Table.of(self.title, columns)
        places = {key: len(self.headings) + place for key, place in added.columns.items()}
        return replace(
            self,
            headings=self.headings + added.headings,
            columns={**self.columns, **places},
            rows=tuple(old + new for old, new in zip(self.rows, added.rows, strict=True)),
        )

    def has(self, *keys: str) -> bool:
        return all(key in self.columns for key in keys)

    def require(self, *keys: str, remedy: str) -> None:
        if missing := [key for key in keys if key not in self.columns]:
            found = ", ".join(filter(None, self.headings))[:200]
            raise InputError(
                f"{self.title} has no column {', '.join(missing)} (it has: {found}). {remedy}"
            )

    def error(self, row: int, problem: str) -> InputError:
        """An error that points at `rows[row]`."""
        return InputError(f"{self.title}, row {self.row_numbers[row]}: {problem}")

    def texts(self, key: str) -> list[str]:
        """One column; all "" if the table lacks it."""
        if key not in self.columns:
            return [""] * len(self.rows)
        texts = [row[self.columns[key]] for row in self.rows]
        if self.guessed_encoding and (odd := [text for text in texts if not text.isascii()]):
            warn(
                f"{self.title} does not say how it is encoded, and was read as Western "
                f'European. If "{odd[0]}" is misspelt, save the table as CSV UTF-8.'
            )
        return texts

    def numbers(self, *keys: str, optional: bool = False) -> np.ndarray:
        """(rows, keys) finite numbers. If `optional`, a missing one is NaN and not an error."""
        values = np.full((len(self.rows), len(keys)), np.nan)
        for row, cells in enumerate(self.rows):
            for place, key in enumerate(keys):
                if optional and key not in self.columns:
                    continue
                heading, cell = self.headings[self.columns[key]], cells[self.columns[key]]
                if cell.lower() not in _NO_NUMBER:
                    try:
                        values[row, place] = self._numerals.parse(cell)
                    except ValueError as error:
                        raise self.error(row, f'{heading} "{cell[:40]}" {error}.') from None
                elif not optional:
                    raise self.error(row, f"{heading} is missing. Fill it in, or delete the row.")
        return values

    def plain_column(self, place: int) -> list[str]:
        """Any column as text, but with decimal points if it holds numbers with decimal commas."""
        cells = [row[place] for row in self.rows]
        if any("," in cell for cell in cells):
            with suppress(ValueError):
                return [cell and f"{self._numerals.parse(cell):.15g}" for cell in cells]
        return cells

    @cached_property
    def _numerals(self) -> _Numerals:
        # A triple such as 101,234,120 is no number, and says nothing of how those are written.
        places = [place for key, place in self.columns.items() if key != "coordinates"]
        cells = {row[place] for row in self.rows for place in places}
        return _Numerals.of(cells, self.delimiter)


def read_table(
    path: str | Path, columns: Columns, *, max_rows: int = MAX_ROWS, beginning: bool = False
) -> Table:
    """Read a delimited text file whose header is the row with the most known headings.

    `columns` gives, for each key, the headings that may stand for it, best first, spelt as
    `heading_key` spells them. With `beginning`, only the first rows of a file of any size are read.
    """
    text, guessed_encoding = read_text(Path(path), beginning)
    title = title_of(Path(path))
    delimiter, header_number = _find_header(text, columns, title)
    # A spreadsheet may save a million empty rows below the table.
    records = _records(text.rstrip(delimiter + "\r\n"), delimiter, title)
    headings = header = next(cells for number, cells in records if number == header_number)
    rows: list[tuple[str, ...]] = []
    row_numbers = []
    for number, cells in records:
        if cells == header or _is_remark(cells):
            continue
        if not rows and (united := _with_units(headings, cells)):
            headings = united
            continue
        if not rows and _is_more_headings(cells, columns):
            continue
        if heading_key(first := next(filter(None, cells))) in _SUMMARIES:
            warn(f'{title}, row {number}: "{first}" is left out.')
            continue
        if problem := _misshapen(cells, len(headings), delimiter):
            raise InputError(f"{title}, row {number}: {problem}")
        if len(rows) == max_rows:
            if beginning:
                break
            raise InputError(
                f"{title} is over the limit of {max_rows} rows. Check that it is the right "
                "file, or split it."
            )
        rows.append((*map(unguard, cells), *[""] * (len(headings) - len(cells))))
        row_numbers.append(number)
    if not rows:
        raise InputError(f"{title} has a header but no rows. Check that it was saved in full.")
    places = _locate(headings, columns, title)
    return Table(
        title, tuple(headings), places, tuple(rows), tuple(row_numbers), delimiter, guessed_encoding
    )


def heading_key(heading: str) -> str:
    """One spelling for many: "X (µm)", "x [microns]" and "X_um" are all "x_um"."""
    # Each legacy code page garbles µ in its own way.
    text = re.sub(r"([^\x00-\x7f]+|\?)m\b", " um", heading[:_LONGEST_HEADING].casefold())
    text = re.sub(r"(?<![a-z])micro(ns?|met(er|re)s?)\b", "um", unicodedata.normalize("NFKC", text))
    text = re.sub(r"(?<![a-z])(pixels?|voxels?|slices?)\W*$", "px", text)
    return "_".join(re.findall(r"[^\W_]+", text))


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = (line[0] for line in re.finditer(r"[^\r\n]*(\r\n?|\n|\Z)", text))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _records(text: str, delimiter: str, title: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, numbered from 1, without their empty last cells."""
    number = 0
    try:
        for number, raw in enumerate(_split(text, delimiter), 1):
            if any(raw[MAX_COLUMNS:]) or number > 20 * MAX_ROWS:
                raise InputError(
                    f"{title} is over the limit of {MAX_COLUMNS} columns or {20 * MAX_ROWS} "
                    "lines. Delete the columns and empty rows that are not needed."
                )
            cells = [cell.replace("\u200b", "").strip() for cell in raw[:MAX_COLUMNS]]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield number, cells
    except csv.Error:
        raise InputError(f"{title}, row {number + 1}: {_UNCLOSED_QUOTE}") from None


def _find_header(text: str, columns: Columns, title: str) -> tuple[str, int]:
    known = {heading for headings in columns.values() for heading in headings}
    best, found = 0, (",", 0)
    for delimiter in _DELIMITERS:
        reader = _split(text[:_HEADER_WITHIN_CHARACTERS], delimiter)
        for number, cells in enumerate(islice(reader, _HEADER_WITHIN_ROWS), 1):
            # Every heading has a letter, so rows of numbers are spared the slow spelling.
            if sum(map(bool, map(_LETTER.search, cells))) <= best:
                continue
            keys = set(map(heading_key, cells))
            count = len(known & keys)
            # Split at spaces, a sentence may hold a few headings too.
            if count > best and (delimiter != " " or (best < 2 and count > len(keys) / 2)):
                best, found = count, (delimiter, number)
    if not best:
        raise InputError(
            f"{title} has no header row. Give a CSV table with headings such as "
            f"{', '.join(islice(columns, 7))}."
        )
    return found


def _is_remark(cells: list[str]) -> bool:
    """A comment, or a rule of dashes."""
    if not "".join(cells).strip("-:"):
        return True
    return cells[0].startswith(("#", "```")) and not any(
        re.fullmatch(r"[-+\d.,]+", c) for c in cells[1:]
    )


def _is_more_headings(cells: list[str], columns: Columns) -> bool:
    """TrackMate repeats its header in long and in short words. Neither row holds a number."""
    known = {heading for headings in columns.values() for heading in headings}
    numeric = any(re.fullmatch(r"[-+\d.,eE]+", cell) for cell in cells)
    return not numeric and len(known & set(map(heading_key, cells))) >= 3


def _with_units(headings: list[str], cells: list[str]) -> list[str] | None:
    """The headings with their units of length, if `cells` is a row of units."""
    units = [
        key if (key := heading_key(cell)) in ("um", "nm", "mm", "px") else "" for cell in cells
    ]
    if not any(units) or any(re.search(r"\d", cell) for cell in cells):
        return None
    return [
        f"{heading} ({unit})" if unit and not heading_key(heading).endswith(f"_{unit}") else heading
        for heading, unit in zip_longest(headings, units, fillvalue="")
    ]


def _misshapen(cells: list[str], width: int, delimiter: str) -> str | None:
    if len(cells) > width:
        return (
            f"it has {len(cells)} values under {width} headings. Give each column a heading, and "
            "put quotes around values with commas."
        )
    inner_lines = (line for cell in cells for line in cell.splitlines()[1:])
    if delimiter != " " and any(line.count(delimiter) >= max(width - 2, 1) for line in inner_lines):
        return _UNCLOSED_QUOTE
    return None


def _locate(headings: list[str], columns: Columns, title: str) -> dict[str, int]:
    spelt = [heading_key(heading) for heading in headings]
    places = {}
    for key, choices in columns.items():
        if choice := next((choice for choice in choices if choice in spelt), None):
            if spelt.count(choice) > 1:
                raise InputError(
                    f"{title} has {spelt.count(choice)} columns headed "
                    f"{headings[spelt.index(choice)]}. Rename or delete all but one."
                )
            places[key] = spelt.index(choice)
    return places


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_MINUS).strip().removeprefix("'")


def _ungrouped(text: str) -> tuple[str, str]:
    """The text without its thousands separators, and which they were."""
    match = _GROUPED.fullmatch(text)
    if not match or (match[3] or "").startswith(match[2]):
        return text, ""
    return text.replace(match[2], ""), match[2]
