"""Numbers as they are written in different countries."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([., '\u2019])[0-9]{3}(?:\2[0-9]{3})*)([.,][0-9]+)?")
_MINUS = str.maketrans("\u2212\u2013", "--")


@dataclass(frozen=True)
class Numerals:
    """What a table's plain cases show about its doubtful ones: is 1,234 a thousand or about one?

    Attributes:
        decimal: the marks, of "." and ",", that the table uses before decimals.
        grouping: the marks that it uses between thousands.
    """

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> "Numerals":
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


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_MINUS).strip().removeprefix("'")


def _ungrouped(text: str) -> tuple[str, str]:
    """The text without its thousands separators, and which they were."""
    match = _GROUPED.fullmatch(text)
    if not match or (match[3] or "").startswith(match[2]):
        return text, ""
    return text.replace(match[2], ""), match[2]
