"""A folder that is found again after it, or a folder above it, has been renamed."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


class Bookmark:
    """It lasts as long as the program runs. `path` is where the folder was last seen.

    `is_it` checks a folder that was found under a new name, since a disk may give the number of a
    deleted folder to a new one.
    """

    def __init__(self, path: Path, is_it: Callable[[Path], bool] = Path.is_dir) -> None:
        self.path, self._is_it = path.resolve(), is_it
        self._numbers = [_number(folder) for folder in (*reversed(self.path.parents), self.path)]

    def find(self) -> Path | None:
        """None if it has been deleted, or moved into another folder."""
        place = Path(self.path.anchor)
        for name, number in zip(self.path.parts[1:], self._numbers[1:], strict=True):
            if not (child := _child(place, name, number)):
                return None
            place = child
        if place != self.path and not self._is_it(place):
            return None
        self.path = place
        return place


def _child(parent: Path, name: str, number: int) -> Path | None:
    with suppress(OSError):
        if (parent / name).is_dir():
            return parent / name
        return next((each for each in parent.iterdir() if number and _number(each) == number), None)
    return None


def _number(path: Path) -> int:
    """The disk's own number for it, which a rename keeps; 0 on a disk that has none."""
    with suppress(OSError):
        return path.lstat().st_ino
    return 0
