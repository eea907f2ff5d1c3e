"""One message for whatever goes wrong in reading, which lays the blame where it belongs."""

import errno
import json
import re
import struct
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import ParseError

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks.scene import DamagedError

# They meet a damaged file with almost any exception.
_FORMAT_LIBRARIES = re.compile(
    r"(tifffile|imagecodecs|h5py|nd2|liffile|pylibCZIrw|czifile|matio|zipfile|scipy\.io"
    r"|numpy\.lib\._?(npyio|format)\w*)(\.|$)"
)
_OF_BYTES = (struct.error, zlib.error, ParseError, json.JSONDecodeError, EOFError)
# What a slip in a program raises, or a mismatch between versions of libraries.
_OF_PROGRAMS = (AttributeError, NameError, TypeError, NotImplementedError, RecursionError)
_UNSUPPORTED = re.compile(r"not (yet )?supported|unsupported|requires the|filter.*not (reg|avail)")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(_message(path, error)) from error


def _message(path: Path, error: Exception) -> str:
    if isinstance(error, ImportError):
        return (
            f"{path.name} needs a library that cannot be loaded ({error}). "
            "Install napari-sinkhorn-seg again, or save the stack as a TIFF in Fiji."
        )
    if isinstance(error, MemoryError):
        return f"There is not enough memory to read {path.name}. Close other programs, or crop it."
    # A damaged header can also ask for a place in the file that no system allows.
    by_system = isinstance(error, OSError) and error.errno not in (None, 0, errno.EINVAL)
    failure = error if by_system else _trouble_reading(path)
    if isinstance(failure, OSError):
        name = Path(failure.filename).name if isinstance(failure.filename, str) else path.name
        if isinstance(failure, PermissionError):
            return f"{name} may not be read. Check its permissions, and close any program using it."
        return (
            f"The system could not read {name}: {failure.strerror or failure}. If it is on a "
            "network or cloud drive, copy it to this computer, and try again."
        )
    if _shows_damage(error):
        kind = path.suffix[1:].upper() or "an image"
        cause = error if isinstance(error, DamagedError) else f"it cannot be read as {kind}"
        return f"{path.name} is truncated or damaged: {cause}. Copy or export it again."
    return (
        f"This program failed to read {path.name} ({type(error).__name__}: {str(error)[:200]}). "
        "The file may well be sound. If Fiji opens it, save it there as a TIFF, and please "
        "report this message."
    )


def _trouble_reading(path: Path) -> OSError | None:
    """Some libraries hide the system's own error behind one of theirs."""
    try:
        if not path.is_dir():
            with path.open("rb") as file:
                file.read(1)
                file.seek(max(path.stat().st_size - 1, 0))
                file.read(1)
    except OSError as error:
        return error
    return None


def _shows_damage(error: Exception) -> bool:
    """Whether our own check, or a format's library, has found fault with the file's bytes."""
    if isinstance(error, (DamagedError, *_OF_BYTES)):
        return True
    if isinstance(error, _OF_PROGRAMS) or _UNSUPPORTED.search(str(error)):
        return False
    frames = traceback.walk_tb(error.__traceback__)
    modules = [frame.f_globals.get("__name__", "") for frame, _ in frames]
    ours = max(n for n, module in enumerate(modules) if module.startswith("napari_sinkhorn_seg"))
    return any(map(_FORMAT_LIBRARIES.match, modules[ours + 1 :]))
