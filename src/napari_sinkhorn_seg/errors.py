"""Errors and notices for the user, with the setting that would put each right.

The core knows of neither flags nor fields. Where a message tells the user to set something, it
holds a `Remedy`, which each front end puts into its own words:

    raise InputError("worm.tif has no z axis. Use ", Remedy("axes", "ZCYX"), ".")

The command line prints "Use --axes ZCYX.", and the window "Use ZCYX in the Axes field."
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Remedy:
    """Something that the user can set, such as "voxel_size", and perhaps the value to give it.

    It stands in a sentence as a noun: "Choose another with ...", or with a value, "Use ...".
    Beside the settings there are "channels", for all the roles at once, "batch" and
    "name_tracks".
    """

    setting: str
    value: str = ""

    def __str__(self) -> str:
        """Words that suit any front end, for Python's users and for stored notices."""
        if self.setting == "batch":
            return "a batch run"
        if self.setting == "name_tracks":
            return "name-tracks"
        title = self.setting.replace("_", " ")
        return f"{self.value} as the {title} setting" if self.value else f"the {title} setting"


class Notice(str):
    """Plain text that remembers its remedies, through `str`, `+` and the trip from a worker.

    An f-string, `join` or a file keeps only the text, which still makes sense.
    """

    parts: tuple[str | Remedy, ...]

    def __new__(cls, *parts: object) -> "Notice":
        flat = tuple(each for part in parts for each in _parts_of(part))
        notice = super().__new__(cls, "".join(map(str, flat)))
        notice.parts = flat
        return notice

    def __str__(self) -> str:
        return self

    def __add__(self, other: str) -> "Notice":
        return Notice(self, other)

    def __radd__(self, other: str) -> "Notice":
        return Notice(other, self)


class InputError(ValueError):
    """Bad input. The message is plain text that names the cause and the remedy.

    It is given in parts, which may be text, a `Remedy`, or another error or notice.
    """

    def __init__(self, *parts: object) -> None:
        super().__init__(Notice(*parts))


class NoticeWarning(UserWarning):
    """It reads as plain text, since test runners and loggers pass on only built-in types."""

    def __init__(self, *parts: object) -> None:
        self.notice = Notice(*parts)
        super().__init__("".join(self.notice))


def worded(message: object, spell: Callable[[Remedy], str]) -> str:
    """The text of an error or a notice, with each remedy as `spell` words it."""
    return "".join(spell(part) if isinstance(part, Remedy) else part for part in _parts_of(message))


def _parts_of(message: object) -> tuple[str | Remedy, ...]:
    if isinstance(message, Remedy):
        return (message,)
    text = message.notice if isinstance(message, NoticeWarning) else str(message)
    return text.parts if isinstance(text, Notice) else (text,)


def warn(*parts: object) -> None:
    """Tell the user what was assumed or left out, as a `UserWarning`. Parts are a `Notice`'s."""
    warnings.warn(NoticeWarning(*parts), stacklevel=2)


@contextmanager
def collected_warnings(report: Callable[[str], object]) -> Iterator[None]:
    """Hold the block's warnings back, and report each once if it ends well.

    So a failure is one message, and not the last of several.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", category=UserWarning)
        yield
    for text in dict.fromkeys(Notice(warning.message) for warning in caught):
        report(text)
