"""Which module opens which file, and one message for whatever goes wrong inside it."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks.scene import DamagedError, Scene

# Suffix to module. Each is imported on first use, and its library with it.
READERS = {
    ".tif": "tiff",
    ".tiff": "tiff",
    ".btf": "tiff",
    ".tf8": "tiff",
    ".lsm": "tiff",
    ".czi": "czi",
    ".nd2": "nd2",
    ".lif": "lif",
    ".nwb": "nwb",
    ".mat": "mat",
}


def is_stack_path(path: str | Path) -> bool:
    """Whether this is a file of a format we read, or a folder whose files make up one stack."""
    path = Path(path)
    if path.is_dir():
        return import_module(f"{__package__}.folder").is_one_stack(path)
    return reader_of(path) is not None


def reader_of(file: Path) -> str | None:
    # macOS leaves a "._" twin of each file on a foreign disk.
    return None if file.name.startswith("._") else READERS.get(file.suffix.lower())


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    """The scenes of a file or folder. Their pixels can be read until the block ends."""
    with explained(path):
        module = import_module(f"{__package__}.{_module_for(path)}")
        with module.open_scenes(path) as scenes:
            yield scenes


def _module_for(path: Path) -> str:
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    if path.is_dir():
        return "folder"
    if path.suffix.lower() not in READERS:
        raise InputError(
            f"{path.name} is not a kind of stack that can be opened. Give a TIFF, CZI, ND2, LIF, "
            "NWB or NeuroPAL_ID .mat file; Fiji can save most other formats as TIFF."
        )
    if path.stat().st_size == 0:
        raise DamagedError("it is empty")
    return READERS[path.suffix.lower()]


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Libraries meet a damaged file with any exception at all; the user gets one message."""
    try:
        yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"{path.name} needs a library that cannot be loaded ({error}). "
            "Install napari-sinkhorn-seg again, or save the stack as a TIFF in Fiji."
        ) from error
    except PermissionError as error:
        raise InputError(
            f"{path.name} may not be read. Check its permissions, and close any program using it."
        ) from error
    except MemoryError as error:
        raise InputError(
            f"There is not enough memory to read {path.name}. Close other programs, or crop it."
        ) from error
    except Exception as error:
        kind = path.suffix[1:].upper() or "an image"
        cause = error if isinstance(error, DamagedError) else f"it cannot be read as {kind}"
        raise InputError(
            f"{path.name} is truncated or damaged: {cause}. Copy or export it again."
        ) from error
