"""overview.png: the colour projection with names."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.pipeline.nucleus import Nucleus
from napari_sinkhorn_seg.pipeline.result import Result

_PIXELS_PER_UM = 16
_LONGEST_SIDE = 2200
_MARGIN_UM = 7
_FONT_SIZE = 15
_CAPTION_HEIGHT = 36
_SURE = 0.9
_WHITE, _AMBER = (255, 255, 255), (255, 196, 64)


def write_overview(result: Result, path: str | Path) -> None:
    picture, centres, pixels_per_um = _enlarged(result)
    font = ImageFont.load_default(_FONT_SIZE)
    caption = _caption(result)
    width = max(picture.width, int(font.getlength(caption)) + 10 * _PIXELS_PER_UM + 100)
    canvas = Image.new("RGB", (width, picture.height + _CAPTION_HEIGHT))
    canvas.paste(picture)
    draw = ImageDraw.Draw(canvas)
    _draw_names(draw, font, result.nuclei, centres, (width, picture.height))
    middle, bar_end = picture.height + _CAPTION_HEIGHT // 2, 10 + round(10 * pixels_per_um)
    draw.rectangle((10, middle - 2, bar_end - 1, middle + 2), _WHITE)
    draw.text((bar_end + 8, middle), caption, _WHITE, font, "lm")
    with atomic_file(path) as draft:
        canvas.save(draft, "PNG", compress_level=1)


def _enlarged(result: Result) -> tuple[Image.Image, np.ndarray, float]:
    """The part of the projection that holds nuclei, their (N, 2) places in it, and its scale."""
    voxel = np.array(result.voxel_size_um[:0:-1])
    field = np.array(result.projection.shape[1::-1]) * voxel
    from_corner = np.reshape([n.xyz_um[:2] for n in result.nuclei], (-1, 2)) + voxel / 2
    low, high = np.zeros(2), field
    if result.nuclei:
        inside = from_corner.clip(0, field)
        low = np.maximum(inside.min(axis=0) - _MARGIN_UM, 0)
        high = np.minimum(inside.max(axis=0) + _MARGIN_UM, field)
    scale = min(_PIXELS_PER_UM, _LONGEST_SIDE / (high - low).max())
    width, height = np.ceil((high - low) * scale).astype(int).tolist()
    left, top = (low / voxel).tolist()
    right, bottom = np.minimum(high / voxel, result.projection.shape[1::-1]).tolist()
    picture = Image.fromarray(result.projection).resize(
        (width, height), Image.Resampling.BILINEAR, (left, top, right, bottom)
    )
    return picture, (from_corner - low) * scale, scale


def _is_sure(nucleus: Nucleus) -> bool:
    return nucleus.confidence >= _SURE


def _caption(result: Result) -> str:
    parts = ["10 um", f"{len(result.nuclei)} nuclei"]
    if naming := result.naming:
        parts += [
            f"{naming.handedness}-handed ({naming.handedness_probability:.0%})",
            f"NAME? = confidence below {_SURE}",
        ]
    return "      ".join(parts)


def _draw_names(
    draw: ImageDraw.ImageDraw,
    font: ImageFont.FreeTypeFont | ImageFont.ImageFont,
    nuclei: tuple[Nucleus, ...],
    centres: np.ndarray,
    size: tuple[int, int],
) -> None:
    rows = [row for row, nucleus in enumerate(nuclei) if nucleus.name]
    texts = [
        " ".join(nuclei[row].name.split())[:24] + ("" if _is_sure(nuclei[row]) else "?")
        for row in rows
    ]
    widths = [font.getlength(text) + 6 for text in texts]
    boxes = place_boxes(centres, rows, widths, _FONT_SIZE + 1, size)
    colours = [_WHITE if _is_sure(nuclei[row]) else _AMBER for row in rows]
    for row, box, colour in zip(rows, boxes, colours, strict=True):
        draw.line([*centres[row].tolist(), *centres[row].clip(box[:2], box[2:]).tolist()], colour)
    for x, y in centres.tolist():
        draw.ellipse((x - 3, y - 3, x + 3, y + 3), _WHITE, "black")
    for text, (left, top, right, bottom), colour in zip(
        texts, boxes.tolist(), colours, strict=True
    ):
        draw.rectangle((left, top, right - 1, bottom - 1), "black")
        draw.text(((left + right) / 2, (top + bottom) / 2), text, colour, font, "mm")


def place_boxes(
    centres: np.ndarray, rows: list[int], widths: list[float], height: float, size: tuple[int, int]
) -> np.ndarray:
    """(len(rows), 4) left, top, right, bottom: near each row's centre, and covering nothing."""
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False) - np.pi / 2
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    taken = np.vstack([np.hstack([centres - 4, centres + 4]), np.zeros((len(rows), 4))])
    for place, (row, width) in enumerate(zip(rows, widths, strict=True), len(centres)):
        half = np.array([width, height]) / 2
        for distance in range(8, 200, 10):
            middles = centres[row] + directions * (half + distance)
            middles = middles.clip(half, np.maximum(size - half, half))
            boxes = np.hstack([middles - half, middles + half])
            left, top, right, bottom = boxes.T[:, :, None]
            across = (left < taken[:, 2]) & (right > taken[:, 0])
            overlaps = (across & (top < taken[:, 3]) & (bottom > taken[:, 1])).sum(axis=1)
            if not overlaps.all():
                break
        taken[place] = boxes[overlaps.argmin()]
    return taken[len(centres) :]
