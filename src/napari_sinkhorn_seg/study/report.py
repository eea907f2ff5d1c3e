"""report.html and reporter.svg. Each is one file with no script, and every name in it is text."""

import base64
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

import napari_sinkhorn_seg
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.study.heat_map import HeatMap
from napari_sinkhorn_seg.study.worm import Worm

_JPEG_QUALITY = 70
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def write_report(
    title: str, worms: Sequence[Worm], notes: Sequence[str], heat_map: HeatMap | None, path: Path
) -> None:
    by_need = sorted(sorted(worms, key=lambda w: w.name), key=lambda w: w.need, reverse=True)
    _render("report.html", path, title=title, worms=by_need, notes=notes, heat_map=heat_map)


def write_heat_map(heat_map: HeatMap, path: Path) -> None:
    _render("heat_map.svg", path, heat_map=heat_map)


def _render(template: str, path: Path, **values: object) -> None:
    """Piece by piece, so that only one picture is in memory at a time."""
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["link"] = lambda name: quote(name, safe="", errors="replace")
    environment.filters["overview"] = _overview
    environment.tests["finite"] = math.isfinite
    pieces = environment.get_template(template).generate(
        sure=SURE, version=napari_sinkhorn_seg.__version__, **values
    )
    with path.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(_NOT_IN_XML.sub("?", piece) for piece in pieces)


def _overview(worm: Worm) -> str:
    """The worm's picture as a data URL, a fraction of the PNG's size; "" if it has none."""
    jpeg = io.BytesIO()
    try:
        with Image.open(worm.folder / "overview.png") as picture:
            picture.convert("RGB").save(jpeg, "JPEG", quality=_JPEG_QUALITY)
    except OSError:
        return ""
    return "data:image/jpeg;base64," + base64.b64encode(jpeg.getvalue()).decode()
