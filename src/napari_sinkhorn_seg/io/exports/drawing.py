"""How matplotlib draws and saves our figures, whatever the user's own settings for it are."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_sinkhorn_seg.io.atomic import atomic_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRINT_DPI = 500  # What journals ask for pictures with lettering.
_STYLE: dict[Any, Any] = {
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
    "text.parse_math": False,  # A user's name may hold a $.
    # Text stays editable, and each picture is an object of its own.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "image.composite_image": False,
    "svg.hashsalt": "sinkhorn-seg",  # The same figure gives the same file.
}
_UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_lock = threading.RLock()  # matplotlib's settings are shared by all threads.


@contextmanager
def drawing() -> Iterator[None]:
    """Make and save a `matplotlib.figure.Figure` inside this."""
    import matplotlib  # It takes a third of a second, which most commands need not spend.

    with _lock, matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # It is drawn as a box.
        yield


def save_drawing(figure: "Figure", path: str | Path, **options: Any) -> None:
    """As PNG, SVG or PDF, by the ending of `path`. `options` are those of `savefig`."""
    kind = Path(path).suffix[1:].lower()
    with atomic_file(path) as draft:
        figure.savefig(draft, format=kind, dpi=_PRINT_DPI, metadata=_UNDATED.get(kind), **options)


def as_pixels(figure: "Figure", dpi: float) -> np.ndarray:
    """(rows, columns, 3) uint8."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.ascontiguousarray(np.asarray(canvas.buffer_rgba())[..., :3])
