"""Channels that a TIFF's header does not show: a plain pile of pages, and pictures in one tint.

These are told from the pixels of a few planes.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_sinkhorn_seg.errors import Remedy
from napari_sinkhorn_seg.io.stacks.axes import MOST_CHANNELS, Layout, UnknownAxesError
from napari_sinkhorn_seg.io.stacks.limits import MAX_VOXELS
from napari_sinkhorn_seg.io.stacks.roles import guess_roles
from napari_sinkhorn_seg.io.stacks.scene import Blocks, Pixels, Scene, as_rgb

# Pages are compared in thumbnails of about this many pixels; a guess.
_THUMBNAIL = 4000
# What shows that pages recur: the least rise in their correlation, and the least difference in
# their brightness, as a share; each with its least test statistic. Measured: none of 1,400 crops
# of single channels (real, rendered and noise) reached them.
_RISE, _RISE_T = 0.04, 2.5
_CONTRAST, _CONTRAST_F = 0.1, 12.0
# How far a picture in one tint may stray from it: by rounding, in counts, or by compression, as a
# guessed share of its contrast.
_ROUNDING, _COMPRESSION = 0.6, 0.02


def split_pages(
    scenes: Sequence[Scene], axes: str | None, subject: str
) -> tuple[list[Scene], str | None, str]:
    """Follow `axes` such as "ZC4YX" or "C4ZYX", which split the pages into channels.

    Returns the scenes, the axes that remain to be applied, and those that were ("" if none).
    """
    given = re.fullmatch(r"(ZC|C)(\d*)(Z?)YX", (axes or "").replace(" ", "").upper())
    piles = [scene for scene in scenes if _is_pile(scene.pixels)]
    if not (given and piles and len(order := given[1] + given[3]) == 2):
        return list(scenes), axes, ""
    if not given[2] and len(piles) < len(scenes):
        return list(scenes), axes, ""
    pages = math.prod(piles[0].pixels.shape[:-2])
    counts = _channel_counts(pages)
    count = int(given[2]) if given[2] else _channels_in(_thumbnails(piles[0].pixels), order)
    if count < 2 or pages % count or pages < 2 * count:
        choices = [_spelt(order, each) for each in sorted(counts, key=lambda n: abs(n - 4.1))]
        example = Remedy("axes", choices[0] if counts else "ZYX")
        raise UnknownAxesError(
            f"{subject} is a plain pile of {pages} pages, which the axes {axes} do not divide "
            "into channels. Give a number of channels that does: for example, use ",
            example,
            ".",
            shape=piles[0].pixels.shape,
            choices=(*choices, "ZYX"),
        )
    split = [_split(scene, order, count) if scene in piles else scene for scene in scenes]
    return split, None, _spelt(order, count)


def ask_if_channels_repeat(pixels: Pixels, layout: Layout, subject: str) -> None:
    """Raise `UnknownAxesError` if what would be read as one channel seems to be several."""
    if layout.order != "ZYX" or not _is_pile(pixels) or not _channel_counts(layout.length("Z")):
        return
    thumbnails = _thumbnails(pixels)
    for order, how in (("ZC", "alternate"), ("CZ", "follow one another")):
        if count := _channels_in(thumbnails, order):
            raise UnknownAxesError(
                f"{subject} has {len(thumbnails)} pages and states no channels, but looks like "
                f"{count} channels that {how}. For {count} channels, use ",
                Remedy("axes", _spelt(order, count)),
                "; for one, use ",
                Remedy("axes", "ZYX"),
                ".",
                shape=tuple(n for n in pixels.shape if n > 1),
                choices=(_spelt(order, count), "ZYX"),
            )


def _is_pile(pixels: Pixels) -> bool:
    """Whether these are planes along just one axis."""
    leading = [length for length in pixels.shape[:-2] if length > 1]
    planes = isinstance(pixels, Blocks) and pixels.block_ndim >= 2 and min(pixels.shape[-2:]) > 1
    return planes and len(leading) == 1 and math.prod(pixels.shape) <= 4 * MAX_VOXELS


def _channel_counts(pages: int) -> list[int]:
    return [n for n in range(2, MOST_CHANNELS + 1) if pages % n == 0 and pages >= 2 * n]


def _spelt(order: str, count: int) -> str:
    return order.replace("C", f"C{count}") + "YX"


def _page(pixels: Pixels, number: int, ndim: int = 2) -> np.ndarray:
    return pixels[tuple(map(int, np.unravel_index(number, pixels.shape[:-ndim])))]


def _split(scene: Scene, order: str, count: int) -> Scene:
    pile = scene.pixels
    depth = math.prod(pile.shape[:-2]) // count
    leading = (depth, count) if order == "ZC" else (count, depth)

    def read(index: tuple[int, int]) -> np.ndarray:
        return _page(pile, index[0] * leading[1] + index[1])

    pixels = Blocks((*leading, *pile.shape[-2:]), pile.dtype, 2, read)
    return replace(scene, pixels=pixels, axes=order + "YX", dyes=(), roles=None)


def _thumbnails(pixels: Pixels) -> np.ndarray:
    """(pages, values) each page, averaged in squares."""
    height, width = pixels.shape[-2:]
    side = min(math.isqrt(height * width // _THUMBNAIL) + 1, height, width)
    rows, columns = height // side, width // side
    thumbnails = []
    for number in range(math.prod(pixels.shape[:-2])):
        page = _page(pixels, number)[: rows * side, : columns * side]
        bands = page.reshape(rows, side, -1).mean(axis=1, dtype=np.float32)
        thumbnails.append(bands.reshape(-1, side).mean(axis=1))
    return np.nan_to_num(thumbnails, posinf=0, neginf=0)


def _channels_in(thumbnails: np.ndarray, order: str) -> int:
    """How many channels the pages seem to be, if they lie in this order; 0 for just one."""
    pages = len(thumbnails)
    counts = [count for count in _channel_counts(pages) if pages >= 4 * count]
    centred = thumbnails - thumbnails.mean(axis=1, keepdims=True)
    unit = centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-30)
    correlation = unit @ unit.T
    if order == "CZ":
        # Pages two channels apart recur as well, so the nearest recurrence counts.
        return max((n for n in counts if _rise(correlation, pages // n) > 4 * _RISE), default=0)
    for scores in (
        {count: _rise(correlation, count) for count in counts},
        {count: _alternation(thumbnails, count) for count in counts},
    ):
        if any(scores.values()):
            return max(scores, key=scores.__getitem__)
    return 0


def _rise(correlation: np.ndarray, lag: int) -> float:
    """How much more alike pages `lag` apart are than nearer ones; 0 unless that is a clear peak.

    Within one channel, likeness only falls with distance.
    """
    likeness = [correlation.diagonal(apart).mean() for apart in range(1, lag + 2)]
    nearer = correlation.diagonal(int(np.argmin(likeness[: lag - 1])) + 1)
    # Each pair is set against the nearer pairs that share its first and its last page.
    pairs = correlation.diagonal(lag)
    rises = pairs - (nearer[: len(pairs)] + nearer[-len(pairs) :]) / 2
    clear = rises.mean() > max(_RISE, _RISE_T * rises.std() / math.sqrt(len(rises)))
    clear &= pairs.mean() > 3 * _RISE  # Pages of pure noise are not alike at all.
    return float(rises.mean()) if clear and likeness[-2] == max(likeness[-3:]) else 0


def _alternation(thumbnails: np.ndarray, count: int) -> float:
    """How clearly the pages' brightness rises and falls with this period; 0 if it does not."""
    level = thumbnails.mean(axis=1)
    steps = 2 * np.diff(level) / (np.abs(level[1:]) + np.abs(level[:-1]) + 1e-30)
    phases = np.arange(len(steps)) % count
    typical = (np.bincount(phases, steps) / np.bincount(phases))[phases]
    explained = typical.var() / ((steps - typical).var() + 1e-12) * (len(steps) - count)
    clear = np.abs(typical).max() > _CONTRAST and explained / (count - 1) > _CONTRAST_F
    # Twice the period explains as much, and must lose.
    return float(explained / math.sqrt(count)) if clear else 0


def resolve_samples(scene: Scene) -> Scene:
    """Settle an axis S of red, green and blue: three channels, or one channel's display colour."""
    if "S" not in scene.axes:
        return scene
    coloured, axis = scene.pixels, scene.axes.index("S") - len(scene.axes)
    # A picture for each channel is tinted, even if a white scale bar is drawn on it.
    others = any(a == "C" and n > 1 for a, n in zip(scene.axes, coloured.shape, strict=True))
    if axis >= -3 and (others or _is_tinted(coloured, axis)):

        def read(index: tuple[int, ...]) -> np.ndarray:
            return np.moveaxis(coloured[index], axis, 0)[:3].max(axis=0)

        shape = tuple(np.delete(coloured.shape, axis).tolist())
        notice = "Each plane is a picture in one tint, and was read as one channel."
        return replace(
            scene,
            pixels=Blocks(shape, coloured.dtype, 2, read),
            axes=scene.axes.replace("S", ""),
            notices=(*scene.notices, notice),
        )
    scene = replace(scene, axes=scene.axes.replace("S", "C"))
    if guess_roles(scene.dyes)[0].has_colour:
        return scene
    return as_rgb(scene, alpha=coloured.shape[axis] == 4)


def _is_tinted(pixels: Pixels, axis: int) -> bool:
    """Whether, in each of a dozen planes, the colours of all pixels lie on one line."""
    pages = math.prod(pixels.shape[:-3])
    if pages < 2 or math.prod(pixels.shape) > 4 * MAX_VOXELS:
        return False
    seen = False
    for number in np.unique(np.linspace(0, pages - 1, 12).astype(int)):
        colours = np.moveaxis(_page(pixels, number, 3), axis, 0)[:3].reshape(3, -1)
        sample = np.nan_to_num(colours[:, :: colours.shape[1] // (25 * _THUMBNAIL) + 1])
        _, across, along = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(sample))))
        rounding = _ROUNDING * (pixels.dtype.kind != "f")
        if across > max(rounding, _COMPRESSION * along):
            return False
        seen |= along > 4 * rounding
    return bool(seen)
