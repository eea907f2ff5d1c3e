"""The one exception that users are meant to see, and how their warnings reach them."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message is plain text that names the cause and the remedy."""


def warn(text: str) -> None:
    """Tell the user what was assumed or left out, as a `UserWarning`."""
    warnings.warn(text, stacklevel=2)


@contextmanager
def collected_warnings(report: Callable[[str], object]) -> Iterator[None]:
    """Hold the block's warnings back, and report each once if it ends well.

    So a failure is one message, and not the last of several.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", category=UserWarning)
        yield
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        report(text)
