"""CSV that opens properly in a spreadsheet, where text never becomes a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from napari_sinkhorn_seg.io.atomic import write_text

# Apostrophes already in front count too, so that `unguard` undoes `guard` for any text.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?[0-9]+[.,]?[0-9]*([eE][+-]?[0-9]+)?")


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write atomically. Floats keep seven significant digits; None and NaN are left empty."""
    write_text(path, marked("".join(map(csv_line, (header, *rows)))))


def csv_line(cells: Sequence[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(map(_cell, cells))
    return line.getvalue().removesuffix("\r\n") + "\n"


def marked(text: str) -> str:
    """Excel needs a byte-order mark to read UTF-8; it trips scripts, so ASCII goes without."""
    return text if text.isascii() else "\ufeff" + text


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    return "'" + text if _is_formula(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _is_formula(text[1:]) else text


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def _cell(value: object) -> object:
    if isinstance(value, str):
        return guard(value)
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.7g}" if math.isfinite(value) else ""
    return value
