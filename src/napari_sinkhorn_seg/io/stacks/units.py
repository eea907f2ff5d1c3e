"""Lengths as files write them, in µm."""

import math
import re
import unicodedata

# Outside this range (a guess), a size is a printer's resolution or a slip of units.
SMALLEST_UM, LARGEST_UM = 0.005, 20.0

_SPELLINGS = {
    1e-4: "å|angstroms?",
    1e-3: "nm|nanomet(er|re)s?",
    # UTF-8 read as Latin-1 puts Â before the µ, or turns a Greek mu into Î¼.
    1.0: "(u|â?μ|î1\u20444|\ufffd)m|microns?|micromet(er|re)s?|μ",
    1e3: "mm|millimet(er|re)s?",
    1e4: "cm|centimet(er|re)s?",
    25400.0: "in|inch(es)?",
    1e6: "m|met(er|re)s?",
}


def unit_in_um(unit: object) -> float | None:
    """The length of a unit; None for "pixel" and anything else that is no length."""
    text = unicodedata.normalize("NFKC", unescape(str(unit))).strip().lower()
    return next((um for um, words in _SPELLINGS.items() if re.fullmatch(words, text)), None)


def number_in(value: object) -> float:
    """A number from a header; 0 where it has none."""
    try:
        number = float(str(value))
    except ValueError:
        return 0.0
    return number if math.isfinite(number) else 0.0


def length_um(value: object, unit: object = "um") -> float | None:
    """A voxel's edge; None if it is missing, has no unit or cannot be a microscope's."""
    length = abs(number_in(value)) * (unit_in_um(unit) or 0)
    # Rounding makes 0.3 µm the same number whether it was stored as metres, float32 or a ratio.
    return float(f"{length:.6g}") if SMALLEST_UM <= length <= LARGEST_UM else None


def wavelength_nm(*values: object) -> float | None:
    """A wavelength, or the middle of a band; None where a file has a blank or a zero."""
    numbers = list(map(number_in, values))
    middle = sum(numbers) / len(numbers) if numbers and all(numbers) else 0
    return middle if 200 < middle < 2000 else None


def unescape(text: str) -> str:
    r"""ImageJ writes µ as \u00B5."""
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), text)
