"""report.html: one file with no script, in which every name stays text."""

import base64
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

import napari_sinkhorn_seg
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.store.results import OVERVIEW, STATE
from napari_sinkhorn_seg.study import sheets
from napari_sinkhorn_seg.study.crops import LEGEND, class_crops
from napari_sinkhorn_seg.study.figures import HEAT_MAP, SHARES
from napari_sinkhorn_seg.study.findings import Findings, change_of
from napari_sinkhorn_seg.study.receipt import stamp
from napari_sinkhorn_seg.study.record import Record
from napari_sinkhorn_seg.study.worm import Worm

_JPEG_QUALITY = 70  # Of 100; a guess at what keeps the names legible.
_PICTURED_SUSPECTS, _PICTURED_WORMS = 6, 8  # The window has the rest.
_OVERVIEWS = 24  # About 7 MB, which can still be mailed. The other worms get a link.
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def write_report(findings: Findings, record: Record, title: str, path: Path) -> None:
    """The figures are taken from beside `path`."""
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["link"] = lambda name: quote(name, safe="", errors="replace")
    environment.filters["overview"] = _overview
    environment.filters["ranks"] = _ranks
    figures = (path.with_name(f"{name}.svg") for name in (SHARES, HEAT_MAP))
    pieces = environment.get_template("report.html").generate(
        title=title,
        findings=findings,
        worms=findings.worms,
        record=record,
        sheets=sheets,
        figures={f.stem: _data_url("svg+xml", f.read_bytes()) for f in figures if f.exists()},
        crops=_crops(findings),
        overviews=_OVERVIEWS,
        legend=LEGEND,
        change_of=change_of,
        sure=SURE,
        version=napari_sinkhorn_seg.__version__,
    )
    with path.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(_NOT_IN_XML.sub("?", piece) for piece in pieces)


def _ranks(rows: Sequence[Sequence[sheets.Cell]]) -> list[list[int]]:
    """Each row's place in the order of each column, by which the page's style can sort it."""
    columns = []
    for cells in zip(*rows, strict=True):
        places = {key: place for place, key in enumerate(sorted({cell.key for cell in cells}))}
        columns.append([places[cell.key] + 1 for cell in cells])
    return [list(row) for row in zip(*columns, strict=True)]


def _crops(findings: Findings) -> list[tuple[object, dict[str, list[tuple[str, str]]]]]:
    """For the first suspects, the (worm, data URL) of the control's worms and of the group's."""
    suspects = findings.suspects[:_PICTURED_SUSPECTS]
    classes = tuple(sorted({row.neuron_class for row in suspects}))

    def pictures(group: str, name: str) -> list[tuple[str, str]]:
        urls = (
            (worm.name, _crop_urls(worm.folder, classes, stamp(worm.folder / STATE)).get(name))
            for worm in findings.groups[group][:_PICTURED_WORMS]
        )
        return [(worm, url) for worm, url in urls if url]

    control = findings.design.control or ""
    return [(r, {g: pictures(g, r.neuron_class) for g in (control, r.group)}) for r in suspects]


# Both caches are there since the report is written again after each worm is saved.
@lru_cache(maxsize=100)
def _crop_urls(folder: Path, classes: tuple[str, ...], _stamp: tuple[int, int]) -> dict[str, str]:
    with suppress(InputError):
        pictures = class_crops(folder, classes, from_stack=False)[0]
        return {name: _as_jpeg(picture, quality=90) for name, picture in pictures.items()}
    return {}


@lru_cache(maxsize=2 * _OVERVIEWS)
def _overview_url(path: Path, _stamp: tuple[int, int]) -> str:
    with suppress(OSError), Image.open(path) as picture:
        return _as_jpeg(picture.convert("RGB"), _JPEG_QUALITY)
    return ""


def _overview(worm: Worm) -> str:
    """The worm's picture as a data URL; "" if it has none."""
    return _overview_url(worm.folder / OVERVIEW, stamp(worm.folder / OVERVIEW))


def _as_jpeg(picture: Image.Image, quality: int) -> str:
    jpeg = io.BytesIO()
    picture.save(jpeg, "JPEG", quality=quality)
    return _data_url("jpeg", jpeg.getvalue())


def _data_url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
