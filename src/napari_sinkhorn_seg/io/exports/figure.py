"""The standard views with names, as SVG or PNG. A result's overview.png is one such figure."""

import base64
import io
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import imagecodecs
import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from napari_sinkhorn_seg.anatomy.name_layout import leader_end, place_names
from napari_sinkhorn_seg.atlas.names import canonical_name
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.io.exports.views import Projection, standard_views
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.result import Result

# Lengths on the page, chosen by eye. They are pixels of the overview, and units of an SVG.
_NUCLEUS_RADIUS = 12
_WIDEST_VIEW = 2000
_ROOM_FOR_NAMES = 26
_LINE = 26
_FONT_SIZE = 12
_PRINT_ZOOM = 2  # Pixels to a unit in a figure's PNG: 300 dpi or more at the width of a page.
_GAMMA = 0.75
_WHITE, _AMBER, _GREY = "#ffffff", "#ffc440", "#a0a6b0"
_font = cache(ImageFont.load_default)


@dataclass
class _Page:
    """What either format draws. Places are (x, y) from the top left corner.

    Attributes:
        pictures: each with its (left, top, width, height).
        lines: (from, to, colour, thickness).
        names: (text, (left, top, right, bottom), colour, the nucleus's centre).
        texts: (text, where it starts, colour).
    """

    width: int = 0
    height: int = 0
    pictures: list[tuple[Image.Image, list[int]]] = field(default_factory=list)
    lines: list[tuple[list[float], list[float], str, int]] = field(default_factory=list)
    names: list[tuple[str, list[float], str, list[float]]] = field(default_factory=list)
    texts: list[tuple[str, tuple[float, float], str]] = field(default_factory=list)


def write_figure(
    result: Result, path: str | Path, *, names: Iterable[str] | None = None, reporter: bool = False
) -> None:
    """Write the left, right and ventral views, as SVG or PNG by the ending of `path`.

    Args:
        names: the neurons to label, or classes such as AVA for both of a pair; by default all.
        reporter: also show the reporter channel, beside each view.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".svg", ".png"):
        raise InputError(f"A figure cannot be saved as {Path(path).name}. End it in .svg or .png.")
    if reporter and result.channels.reporter is None:
        raise InputError(
            "This result has no reporter. Leave it out of the figure, or segment the stack again "
            "with a reporter channel."
        )
    page = _lay_out(result, None if names is None else _chosen(result, names), reporter)
    with atomic_file(path) as draft:
        if suffix == ".svg":
            _as_svg(page).write(draft, "utf-8", xml_declaration=True)
        else:
            _as_image(page, _PRINT_ZOOM).save(draft, "PNG", compress_level=3, dpi=(300, 300))


def write_overview(result: Result, path: str | Path) -> None:
    """Small and lightly compressed, as it is written at every export."""
    summary = f"{len(result.nuclei)} nuclei"
    if naming := result.naming:
        summary += f", {naming.handedness}-handed"
        if result.settings.handedness == "auto":
            summary += f" (probability {min(naming.handedness_probability, 0.99):.2f})"
    image = _as_image(_lay_out(result, None, False, summary), 1)
    # Twice as fast as Pillow, which tries every filter on every row.
    png = imagecodecs.png_encode(np.asarray(image), level=1, filter=imagecodecs.PNG.FILTER.UP)
    with atomic_file(path) as draft:
        draft.write_bytes(png)


def _chosen(result: Result, names: Iterable[str]) -> set[str]:
    found = {nucleus.name for nucleus in result.nuclei if nucleus.name}
    chosen: set[str] = set()
    for text in [names] if isinstance(names, str) else names:
        name = text if text in found else canonical_name(text)
        if not (matches := found & {name} or found & {f"{name}L", f"{name}R"}):
            raise InputError(
                f"No nucleus of this result is named {text}. Leave that name out; checklist.csv "
                "lists those that were found."
            )
        chosen |= matches
    return chosen


def _lay_out(
    result: Result, chosen: Collection[str] | None, reporter: bool, caption: str = ""
) -> _Page:
    """One view under another, all at one scale, and the reporter's in a second column."""
    views, page = standard_views(result, reporter=reporter), _Page()
    longest_um = max(max(view.light.shape[:2]) * view.pixel_um for view in views)
    scale = min(_NUCLEUS_RADIUS / result.settings.radius_um, _WIDEST_VIEW / longest_um)
    column = max(round(view.light.shape[1] * view.pixel_um * scale) for view in views)
    column = max(column + 2 * _ROOM_FOR_NAMES, 500)
    # One scale for all views, by the nuclei's own levels, which noise does not reach.
    top = 1.5 * max([1.0, *(n.reporter for n in result.nuclei if n.reporter > 0)])
    for view in views:
        panels = [(view.title, view.light[..., :3])]
        if reporter:
            title = f"{view.title}: reporter, 0 to {top:.0f} counts"
            panels.append((title, view.light[..., [3, 3, 3]] / top))
        width, height = (round(n * view.pixel_um * scale) for n in view.light.shape[1::-1])
        size = (column, height + 2 * _ROOM_FOR_NAMES)
        inset = np.array([(column - width) // 2, _ROOM_FOR_NAMES])
        labels = _labels(result, view, chosen, view.centres_um * scale + inset, size, scale)
        for place, (title, light) in enumerate(panels):
            corner = np.array([place * column, page.height + _LINE])
            page.texts.append((title, (corner[0] + 10, corner[1] - _LINE / 2), _WHITE))
            left, upper = (corner + inset).tolist()
            page.pictures.append((_picture(light, linear=place > 0), [left, upper, width, height]))
            for text, box, colour, dot in labels:
                start, end = (dot + corner).tolist(), (leader_end(dot, box) + corner).tolist()
                page.lines.append((start, end, colour, 1))
                page.names.append((text, (box + np.tile(corner, 2)).tolist(), colour, start))
        page.width, page.height = len(panels) * column, page.height + _LINE + size[1]
        _add_key(page, view.sides, scale)
    if any(colour == _AMBER for _, _, colour, _ in page.names):
        caption = f"{caption}      NAME? = confidence below {SURE}".strip()
    if caption:
        page.texts.append((caption, (10, page.height + _LINE / 2), _GREY))
        page.height += _LINE
    return page


def _labels(
    result: Result,
    view: Projection,
    chosen: Collection[str] | None,
    dots: np.ndarray,
    size: tuple[int, int],
    scale: float,
) -> list[tuple[str, np.ndarray, str, np.ndarray]]:
    """The text, box, colour and dot of each name in a panel of `size`."""
    nuclei = [result.nuclei[row] for row in view.rows]
    rows = [at for at, n in enumerate(nuclei) if n.name and (chosen is None or n.name in chosen)]
    if not rows:
        return []
    sure = [nuclei[row].confidence >= SURE for row in rows]
    names = ("".join(filter(str.isprintable, nuclei[row].name))[:24] for row in rows)
    texts = [name + "?" * (not is_sure) for name, is_sure in zip(names, sure, strict=True)]
    sizes = np.array(
        [(sum(_letter(c, 1).shape[1] for c in text) + 4, _FONT_SIZE) for text in texts]
    )
    boxes = place_names(dots, rows, sizes, size, radius=result.settings.radius_um * scale)
    colours = [_WHITE if is_sure else _AMBER for is_sure in sure]
    return list(zip(texts, boxes, colours, dots[rows], strict=True))


def _add_key(page: _Page, sides: str, scale: float) -> None:
    """Under a view: the scale bar, and a cross with the directions."""
    bar_um = next((length for length in (10, 20, 50) if length * scale > 40), 100)
    y, end = page.height + _LINE * 0.8, 10 + bar_um * scale
    page.lines.append(([10, y], [end, y], _WHITE, 4))
    page.texts.append((f"{bar_um} µm", (end + 8, y), _WHITE))
    if sides:
        x = end + 90
        page.lines += [([x - 8, y], [x + 8, y], _GREY, 1), ([x, y - 8], [x, y + 8], _GREY, 1)]
        places = (x - 19, y), (x + 12, y), (x - 4, y - 15), (x - 4, y + 16)
        page.texts += [(side, place, _GREY) for side, place in zip(sides, places, strict=True)]
    page.height += 2 * _LINE


def _picture(light: np.ndarray, linear: bool) -> Image.Image:
    """Colours are brightened as a whole, never clipped one by one, so that each keeps its hue."""
    brightest = np.maximum(light.max(axis=2, keepdims=True), 1e-6)
    shown = brightest.clip(0, 1) if linear else np.tanh(brightest) ** _GAMMA
    picture = Image.fromarray(np.ascontiguousarray(light * (255 * shown / brightest), np.uint8))
    return picture.filter(ImageFilter.GaussianBlur(0.6))  # Against the steps of a rotated grid.


@cache
def _letter(character: str, zoom: int) -> np.ndarray:
    """A mask as wide as its place in a line. Pillow's font has no µ, so a u gets a stem."""
    font, plain = _font(_FONT_SIZE * zoom), character.replace("µ", "u")
    mask = Image.new("L", (math.ceil(font.getlength(plain)), (_FONT_SIZE + 4) * zoom))
    draw = ImageDraw.Draw(mask)
    draw.text((0, mask.height / 2), plain, 255, font, "lm")
    if character == "µ":
        draw.line((1.2 * zoom, mask.height / 2, 1.2 * zoom, mask.height - zoom), 255, zoom)
    return np.asarray(mask)


def _lettering(text: str, zoom: int) -> Image.Image:
    """Joined from single letters, which is several times faster than setting each name."""
    return Image.fromarray(np.hstack([_letter(character, zoom) for character in text or " "]))


def _as_image(page: _Page, zoom: int) -> Image.Image:
    image = Image.new("RGB", (page.width * zoom, page.height * zoom))
    for picture, box in page.pictures:
        corner, size = (box[0] * zoom, box[1] * zoom), (box[2] * zoom, box[3] * zoom)
        image.paste(picture.resize(size, Image.Resampling.BILINEAR), corner)
    draw = ImageDraw.Draw(image)

    def write(text: str, x: float, y: float, colour: str, anchor: float = 0) -> None:
        mask = _lettering(text, zoom)
        draw.bitmap(
            (round(x * zoom - anchor * mask.width), round(y * zoom - mask.height / 2)), mask, colour
        )

    for start, end, colour, thickness in page.lines:
        draw.line([at * zoom for at in (*start, *end)], colour, thickness * zoom)
    for text, (left, top, right, bottom), colour, (x, y) in page.names:
        draw.ellipse([at * zoom for at in (x - 2, y - 2, x + 2, y + 2)], colour, "black")
        draw.rectangle([at * zoom for at in (left, top, right - 1, bottom - 1)], "black")
        write(text, (left + right) / 2, (top + bottom) / 2, colour, anchor=0.5)
    for text, (x, y), colour in page.texts:
        write(text, x, y, colour)
    return image


def _as_svg(page: _Page) -> ElementTree.ElementTree:
    """Pictures, lines and names are separate groups, and each name is text."""

    def add(parent: ElementTree.Element, tag: str, **values: object) -> ElementTree.Element:
        texts = {
            key.replace("_", "-"): f"{value:.1f}" if isinstance(value, float) else str(value)
            for key, value in values.items()
        }
        return ElementTree.SubElement(parent, tag, texts)

    size = {"width": str(page.width), "height": str(page.height)}
    root = ElementTree.Element("svg", size, viewBox=f"0 0 {page.width} {page.height}")
    root.set("xmlns", "http://www.w3.org/2000/svg")
    root.set("xmlns:xlink", "http://www.w3.org/1999/xlink")
    add(root, "rect", fill="#000", **size)
    font = {"font_family": "Helvetica, Arial, sans-serif", "font_size": _FONT_SIZE}
    pictures, lines = add(root, "g", id="pictures"), add(root, "g", id="lines")
    names = add(root, "g", id="names", text_anchor="middle", **font)
    captions = add(root, "g", id="captions", **font)
    for picture, (*corner, width, height) in page.pictures:
        png = io.BytesIO()
        picture.resize((width, height), Image.Resampling.BICUBIC).save(png, "PNG")
        source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
        image = add(pictures, "image", x=corner[0], y=corner[1], width=width, height=height)
        image.set("xlink:href", source)
    for (x1, y1), (x2, y2), colour, thickness in page.lines:
        add(lines, "line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, stroke_width=thickness)
    baseline = 0.36 * _FONT_SIZE  # Below the middle of a capital letter.
    for text, (left, top, right, bottom), colour, (x, y) in page.names:
        add(lines, "circle", cx=x, cy=y, r=2, fill=colour, stroke="#000", stroke_width=0.5)
        group = add(names, "g")
        add(group, "rect", x=left, y=top, width=right - left, height=bottom - top, fill="#000")
        middle = (top + bottom) / 2 + baseline
        add(group, "text", x=(left + right) / 2, y=middle, fill=colour).text = text
    for text, (x, y), colour in page.texts:
        add(captions, "text", x=x, y=y + baseline, fill=colour).text = text
    ElementTree.indent(root)
    return ElementTree.ElementTree(root)
