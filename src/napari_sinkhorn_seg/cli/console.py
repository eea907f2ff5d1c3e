"""What the commands print."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str) -> None:
    print(_printable(text, sys.stdout.encoding), flush=True)


def complain(kind: str, text: str) -> None:
    print(_printable(f"{kind}: {text}", sys.stderr.encoding), file=sys.stderr, flush=True)


@contextmanager
def warnings_after_success() -> Iterator[None]:
    """Hold Python warnings back, so that a failure is one message and a bar stays whole."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", category=UserWarning)
        yield
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        complain("warning", text)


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


def _printable(text: str, encoding: str | None) -> str:
    """Names from files may hold control codes, or letters that the terminal lacks."""
    encoding = encoding or "utf-8"
    if not "µ".encode(encoding, "ignore"):
        text = text.replace("µ", "u").replace("×", "x")
    return _CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding)
