"""Small side views of the place where one class of neuron is expected, to compare between worms."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from napari_sinkhorn_seg.anatomy.body import bodies_of
from napari_sinkhorn_seg.anatomy.colours import ColourBalance
from napari_sinkhorn_seg.anatomy.sampling import block_around, reconstructed_stack
from napari_sinkhorn_seg.atlas.names import class_of
from napari_sinkhorn_seg.errors import collected_warnings
from napari_sinkhorn_seg.imaging.stack import Stack
from napari_sinkhorn_seg.pipeline.fates import Fate, fates_of
from napari_sinkhorn_seg.pipeline.result import Result
from napari_sinkhorn_seg.store.results import STATE, load_result
from napari_sinkhorn_seg.store.stack_link import stack_at_hand
from napari_sinkhorn_seg.store.state import read_state

LEGEND = (
    "Each worm's left neuron is above its right one, nose to the left and dorsal up. The cross is "
    "where the atlas expects the neuron, and a ring is the nucleus that suits that place."
)
# Chosen by eye: a crop's depth and width in nucleus radii, its samples, and its side in pixels.
_DEPTH, _WIDTH, _SAMPLES, SIDE = 2.0, 10.0, (3, 48, 48), 96
_WHITE = 0.2  # Mixed in, so that a nucleus with no colour does not look like empty space.


def class_crops(
    folder: Path, classes: Iterable[str], *, from_stack: bool
) -> tuple[dict[str, Image.Image], bool]:
    """A picture for each of the classes whose place the worm shows, with a square for each side.

    Also whether they are the stack's own pixels. If not, they are drawn from the stored result.
    """
    with collected_warnings(lambda _: None):
        result = load_result(folder) if from_stack else read_state(folder / STATE)
        stack = stack_at_hand(result, None) if from_stack else None
    shown = stack or reconstructed_stack(result)
    balance = ColourBalance.of(result, shown, {"white": _WHITE})
    fates, pictures = fates_of(result), {}
    regions = dict(zip(result.atlas.names, result.atlas.regions, strict=True))
    axes = {body.region: body.axes for body in bodies_of(result)}
    for each in classes:
        names = sorted(name for name in result.atlas.names if class_of(name) == each)
        if any(name in fates for name in names):
            pictures[each] = picture = Image.new("RGB", (SIDE, (SIDE + 2) * len(names) - 2), "grey")
            for row, name in enumerate(names):
                if name in fates:
                    square = _square(result, shown, balance, axes[regions[name]], fates[name])
                    picture.paste(square, (0, row * (SIDE + 2)))
    return pictures, stack is not None


def _square(
    result: Result, stack: Stack, balance: ColourBalance, axes: np.ndarray, fate: Fate
) -> Image.Image:
    radius, found = result.settings.radius_um, fate.absent < 0.5
    offset = axes @ np.subtract(result.nucleus(fate.label).xyz_um, fate.xyz_um) * found
    centre = fate.xyz_um + offset[0] * axes[0]  # At the nucleus's depth, where it is sharp.
    size = np.multiply((_DEPTH, _WIDTH, _WIDTH), radius)
    counts = block_around(stack, balance.channels, centre, axes, size, _SAMPLES).mean(axis=1)
    square = Image.fromarray(balance.pixels(counts)).resize((SIDE, SIDE), Image.Resampling.BICUBIC)
    draw, middle, scale = ImageDraw.Draw(square), SIDE // 2, SIDE / size[1]
    draw.line((middle - 3, middle, middle + 3, middle), "white")
    draw.line((middle, middle - 3, middle, middle + 3), "white")
    if found:
        (y, x), reach = middle + scale * offset[1:], 1.4 * radius * scale
        draw.ellipse((x - reach, y - reach, x + reach, y + reach), outline="white")
    return square
