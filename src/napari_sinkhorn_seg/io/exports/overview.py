"""overview.png: the colour projection with names."""

import zlib
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from napari_sinkhorn_seg.io.atomic import atomic_file
from napari_sinkhorn_seg.io.exports.name_layout import leader_end, place_names
from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.nucleus import Nucleus
from napari_sinkhorn_seg.pipeline.result import Result

_PIXELS_PER_UM = 18
_LONGEST_SIDE = 2400
_MARGIN_UM = 7
_FONT_SIZE = 14
_CAPTION_HEIGHT = 36
# Faint noise is invisible, yet would take most of the file and of the time to write it.
_COARSER = [0 if level < 10 else level // 4 * 4 for level in range(256)]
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
        canvas.save(draft, "PNG", compress_level=1, compress_type=zlib.Z_RLE)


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
    return picture.point(_COARSER * 3), (from_corner - low) * scale, scale


def _is_sure(nucleus: Nucleus) -> bool:
    return nucleus.confidence >= SURE


def _caption(result: Result) -> str:
    parts = ["10 um", f"{len(result.nuclei)} nuclei"]
    if naming := result.naming:
        parts += [
            f"{naming.handedness}-handed (probability {naming.handedness_probability:.2f})",
            f"NAME? = confidence below {SURE}",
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
    sizes = np.array([(font.getlength(text) + 4, _FONT_SIZE) for text in texts])
    boxes = place_names(centres, rows, sizes, size)
    colours = [_WHITE if _is_sure(nuclei[row]) else _AMBER for row in rows]
    for row, box, colour in zip(rows, boxes, colours, strict=True):
        draw.line([*centres[row].tolist(), *leader_end(centres[row], box).tolist()], colour)
    for x, y in centres.tolist():
        draw.ellipse((x - 3, y - 3, x + 3, y + 3), _WHITE, "black")
    for text, (left, top, right, bottom), colour in zip(
        texts, boxes.tolist(), colours, strict=True
    ):
        draw.rectangle((left, top, right - 1, bottom - 1), "black")
        draw.text(((left + right) / 2, (top + bottom) / 2), text, colour, font, "mm")
