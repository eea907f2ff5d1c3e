"""What the commands print."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import TextIO

from napari_sinkhorn_seg.errors import Remedy, collected_warnings, worded

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# A remedy's flag is its setting's name, but for these, which show what follows the flag.
_USAGE = {
    "voxel_size": "--voxel-size Z Y X",
    "channels": "--red C --green C --blue C --white C",
    "name_tracks": "`sinkhorn-seg name-tracks`",
    "batch": "`sinkhorn-seg batch`",
}


def with_flags(message: object) -> str:
    """The text of an error or a notice, with a flag for each remedy."""

    def flag(remedy: Remedy) -> str:
        name = "--" + remedy.setting.replace("_", "-")
        return f"{name} {remedy.value}" if remedy.value else _USAGE.get(remedy.setting, name)

    return worded(message, flag)


def say(text: str) -> None:
    _print(with_flags(text), sys.stdout)


def complain(kind: str, text: str) -> None:
    _print(f"{kind}: {with_flags(text)}", sys.stderr)


def warnings_after_success() -> AbstractContextManager[None]:
    return collected_warnings(partial(complain, "warning"))


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    """Yields a callback for (share done, stage). The bar shows only in a terminal."""
    if not sys.stderr.isatty():
        yield lambda share, stage: None
        return
    from tqdm import tqdm

    with tqdm(total=1.0, leave=False, bar_format="{percentage:3.0f}% |{bar:30}| {desc}") as bar:

        def advance(share: float, stage: str) -> None:
            bar.n = share
            bar.set_description_str(stage)

        yield advance


def _print(text: str, stream: TextIO) -> None:
    """Names from files may hold control codes, or letters that the terminal lacks."""
    encoding = stream.encoding or "utf-8"
    if not "µ".encode(encoding, "ignore"):
        text = text.replace("µ", "u").replace("×", "x")
    text = _CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding)
    bars = sys.modules.get("tqdm")  # Loaded only if a bar may be showing, which must make room.
    with bars.tqdm.external_write_mode(stream) if bars else nullcontext():
        print(text, file=stream, flush=True)
