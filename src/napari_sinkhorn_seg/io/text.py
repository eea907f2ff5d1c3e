"""Text files in whatever encoding they were saved in, and our versioned JSON files."""

import codecs
import json
from pathlib import Path
from typing import Any

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atomic import recover

MAX_TEXT_BYTES = 20_000_000  # A guess, far above any table of cells or atlas.
_BEGINNING_BYTES = 200_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (".xlsx", ".xls", ".xlsm", ".ods", ".numbers")


def read_text(path: Path, beginning: bool = False) -> tuple[str, bool]:
    """The text, and whether its encoding was guessed: a legacy code page bears no mark.

    With `beginning`, the file may be of any size, and only its first whole lines are read.
    """
    recover(path.parent)  # It may be a table of an export that was killed.
    data = _read_bytes(path, beginning)
    cut = beginning and len(data) == _BEGINNING_BYTES
    guessed = False
    try:
        text = codecs.getincrementaldecoder(_encoding(data))().decode(data, final=not cut)
    except UnicodeDecodeError:
        text, guessed = _decode_legacy(data), True
    if cut:
        text = text[: max(text.rfind("\n"), text.rfind("\r"))]
    if path.suffix.lower() in _WORKBOOKS and "\0" in text:
        raise InputError(
            f"{title_of(path)} is a workbook. Save its sheet as CSV, and give that file."
        )
    if "\0" in text:
        raise InputError(
            f"{title_of(path)} is damaged or is not a text file. Check that it is the one."
        )
    # The second is a byte-order mark that a program took for text and saved again.
    text = text.replace("\ufeff", "").removeprefix("ï»¿").rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{title_of(path)} is empty. Check that it was saved or copied in full.")
    return text, guessed


def encoding_of(path: Path) -> str:
    """The codec with which to open a file that is too large for `read_text`."""
    guessed = read_text(path, beginning=True)[1]
    return "cp1252" if guessed else _encoding(_read_bytes(path, beginning=True))


def title_of(path: Path) -> str:
    """How messages refer to a file. Every worm has a centers.csv, so that needs its folder."""
    return str(Path(*path.parts[-2:])) if path.name == "centers.csv" else path.name


def parse_versioned(text: str | bytes, kind: str, version: int, source: object) -> dict[str, Any]:
    """The object in JSON that `versioned` made; a newer version than `version` is refused."""
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source} is cut short or is not JSON ({error}). Mend it, or save it again."
        ) from None
    if (
        not isinstance(stored, dict)
        or stored.get("format") != versioned(kind, version)["format"]
        or not isinstance(stored.get("format_version"), int)
    ):
        raise InputError(
            f"{source} is not a {kind} file of this program. Choose one that it saved."
        )
    if stored["format_version"] > version:
        raise InputError(
            f"{source} has format version {stored['format_version']}, and this program reads up "
            f"to {version}. Update napari-sinkhorn-seg."
        )
    return stored


def versioned(kind: str, version: int) -> dict[str, Any]:
    """The entries with which each of our JSON files opens."""
    return {"format": f"napari-sinkhorn-seg {kind}", "format_version": version}


def _read_bytes(path: Path, beginning: bool) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give a file.")
        size = 0 if beginning else path.stat().st_size
        if size <= MAX_TEXT_BYTES:
            with path.open("rb") as file:
                # A pipe states no size.
                data = file.read(_BEGINNING_BYTES if beginning else (size or MAX_TEXT_BYTES) + 1)
            size = len(data)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"{title_of(path)} is over the limit of {MAX_TEXT_BYTES // 10**6} MB for a table or an "
            "atlas. Check that it is the right file."
        )
    return data


def _decode_legacy(data: bytes) -> str:
    """Western European, but for any parts that are sound UTF-8, as in a file pasted together."""
    # Only old Macs end lines with a bare carriage return.
    page = "cp1252" if b"\n" in data else "mac-roman"
    letters = bytes(range(0x80, 0x100)).decode(page, "replace")
    strays = dict(enumerate(letters, 0xDC80))
    return data.decode("utf-8", "surrogateescape").translate(strays)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: every other byte of Latin text is zero.
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        alternate = data[offset:400:2]
        if alternate.count(0) > 0.7 * len(alternate):
            return encoding
    return "utf-8"
