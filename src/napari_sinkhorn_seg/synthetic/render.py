"""A NeuroPAL stack from a list of nuclei: the specimen's light, then the microscope."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.imaging.filters import smooth
from napari_sinkhorn_seg.imaging.stack import Channels, Stack, Triple

# All strengths here are assumptions, chosen to resemble published pictures.
VOXEL_SIZE_UM = (1.0, 0.4, 0.4)
CAMERA_OFFSET = 100
_FLUOROPHORES = ("mNeptune2.5", "CyOFP1", "mTagBFP2", "TagRFP-T", "GFP")
_MARGIN_UM = 5.0
_ENVELOPE_UM = 0.3
_NUCLEOLUS_DIMMING = 0.25
_GRAIN_UM = 0.3
_HAZE_WIDTH_UM = np.array([12.0, 7.0, 7.0])
_STRAY_COUNTS = 6.0
_READ_NOISE = 3.0

Colour = tuple[float, float, float, float]


@dataclass(frozen=True, eq=False)
class Sample:
    """A stack of N nuclei.

    Attributes:
        truth: centres in the stack's coordinates; colours in counts, before blur and offset.
        atlas: one that can name the nuclei.
        masks: (Z, Y, X) uint16; row i of `truth` has the value i + 1.
        white: (N,) counts, before blur and offset.
        reporter: (N,) the same for the reporter; None if the stack has none.
    """

    stack: Stack
    truth: Cells
    atlas: Atlas
    masks: np.ndarray
    white: np.ndarray
    reporter: np.ndarray | None


@dataclass(frozen=True)
class Clutter:
    """`count` round things of one kind, `inside` the gut, the body or the whole field.

    Each is about `radius_um` large; `colour` is red, green, blue and white, where a typical
    nucleus has 1. `spread` is the s.d. of the logarithm of size and, doubled, of brightness.
    """

    count: int
    radius_um: float
    colour: Colour
    inside: str = "gut"
    spread: float = 0.3


@dataclass(frozen=True, kw_only=True)
class Look:
    """How a specimen and its microscope look. The default is bare, even nuclei.

    Attributes:
        size_spread, white_spread: s.d. of the logarithm, between nuclei.
        elongation: the most that a nucleus is longer than wide.
        mottling: s.d. of the logarithm of the light within a nucleus.
        halo: the light of the cytoplasm around a nucleus, as a share of its own.
        glow, lining: the colours of the body, and of its cuticle and lumen. It lies along x.
        gut_um: how much gut is in the field, beyond the last neurons.
        counts: of a typical nucleus, in photons.
        blur_um: s.d. along z, y and x.
        haze: out-of-focus light, as a share of that in focus.
        far_side: the brightness of the last slice beside the first.
    """

    size_spread: float = 0.07
    white_spread: float = 0.2
    elongation: float = 1.0
    mottling: float = 0.0
    halo: float = 0.0
    glow: Colour = (0, 0, 0, 0)
    lining: Colour = (0, 0, 0, 0)
    gut_um: float = 0.0
    clutter: tuple[Clutter, ...] = ()
    counts: float = 200.0
    blur_um: Triple = (0.65, 0.22, 0.22)
    haze: float = 0.6
    far_side: float = 1.0


BARE = Look()
LIFELIKE = Look(
    size_spread=0.12,
    white_spread=0.35,
    elongation=1.5,
    mottling=0.3,
    halo=0.06,
    glow=(0.01, 0.04, 0.04, 0.02),
    lining=(0.01, 0.08, 0.08, 0.02),
    gut_um=25.0,
    clutter=(
        Clutter(120, 0.6, (0.03, 0.15, 1.6, 0.08)),
        Clutter(50, 0.6, (0.1, 1.1, 1.3, 0.12)),
        Clutter(2, 3.8, (0.03, 1.0, 0.08, 0.1), spread=0.1),
    ),
    far_side=0.8,
)


def render_cells(
    cells: Cells,
    atlas: Atlas,
    *,
    seed: int = 0,
    voxel_size_um: Triple = VOXEL_SIZE_UM,
    radius_um: float | np.ndarray = 1.3,
    reporter: np.ndarray | None = None,
    look: Look = BARE,
) -> Sample:
    """Image N cells, whose colours are linear and not negative, in a field that just holds them.

    `radius_um` is the typical radius, of all or of each. `reporter` is (N,) counts for a fifth
    channel. The atlas is only passed on.
    """
    if cells.colours is None:
        raise ValueError("Cells need colours to be rendered.")
    rng, details = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    count = len(cells.xyz_um)
    xyz_um = cells.xyz_um - cells.xyz_um.min(axis=0) + _MARGIN_UM
    field_um = xyz_um.max(axis=0)[::-1] + _MARGIN_UM + (0, 0, look.gut_um)
    axes = [
        np.arange(int(um / size) + 1) * size
        for um, size in zip(field_um, voxel_size_um, strict=True)
    ]
    shape = tuple(map(len, axes))

    colours = look.counts * cells.colours / np.maximum(cells.colours.mean(axis=0), 1e-9)
    white = 1.5 * look.counts * rng.lognormal(0, look.white_spread, count)
    radii_um = np.reshape(radius_um, (-1, 1)) * rng.lognormal(0, look.size_spread, (count, 1))
    stretch = details.uniform(1, look.elongation, (count, 1)) ** (np.array([2, -1, -1]) / 3)
    semi_axes_um = radii_um * rng.lognormal(0, 0.08, (count, 3)) * stretch
    brightness = np.column_stack([colours, white, *([] if reporter is None else [reporter])])
    grain = smooth(details.standard_normal(shape, np.float32), _GRAIN_UM / np.array(voxel_size_um))
    grain = np.exp(look.mottling / grain.std() * grain)

    # Where nuclei overlap, each voxel is that of the one it lies deepest in: they press flat.
    light = np.zeros((brightness.shape[1], *shape), np.float32)
    owners, deepest = np.zeros(shape, np.uint16), np.full(shape, -_ENVELOPE_UM, np.float32)
    for row, (box, depth_um) in enumerate(_depths(xyz_um[:, ::-1], semi_axes_um, axes, rng)):
        owners[box][depth_um > deepest[box]] = row + 1
        deepest[box] = np.maximum(deepest[box], depth_um)
        light[:, *box] += np.multiply.outer(look.halo * brightness[row], _filled(depth_um + 0.6))
    own = np.nonzero(owners)
    rows = owners[own] - 1
    nucleolus = np.clip(2 * deepest[own] / radii_um[rows, 0] - 1, 0, 1)
    filled = _filled(deepest[own]) * (1 - _NUCLEOLUS_DIMMING * nucleolus) * grain[own]
    light[:, own[0], own[1], own[2]] += brightness[rows].T * filled
    _add_body(light[:4], axes, xyz_um[:, ::-1], look, grain * (owners == 0), details)

    stack = Stack(
        _photograph(light, voxel_size_um, rng, look),
        voxel_size_um,
        Channels(*range(len(light))),
        _FLUOROPHORES[: len(light)],
    )
    truth = Cells(xyz_um, colours, cells.names)
    return Sample(stack, truth, atlas, owners * (deepest > 0), white, reporter)


def _photograph(
    light: np.ndarray, voxel_size_um: Triple, rng: np.random.Generator, look: Look
) -> np.ndarray:
    """(C, Z, Y, X) uint16 counts from float32 photons of the same shape."""
    counts = np.empty(light.shape, np.uint16)
    haze_width = 2 * (_HAZE_WIDTH_UM / voxel_size_um / 2).astype(int) + 1
    dimming = np.linspace(1, look.far_side, light.shape[1], dtype=np.float32)[:, None, None]
    for channel, emitted in zip(counts, light, strict=True):
        focused = smooth(emitted, np.divide(look.blur_um, voxel_size_um)) * dimming
        # A box is round enough for haze, and its cost ignores its width.
        photons = focused + look.haze * uniform_filter(focused, haze_width) + _STRAY_COUNTS
        # Shot noise as a Gaussian: hardly different under the read noise, and much quicker.
        noise = np.sqrt(photons + _READ_NOISE**2) * rng.standard_normal(photons.shape, np.float32)
        channel[:] = np.clip(np.rint(photons + noise + CAMERA_OFFSET), 0, 2**16 - 1)
    return counts


def _add_body(
    light: np.ndarray,
    axes: list[np.ndarray],
    zyx_um: np.ndarray,
    look: Look,
    grain: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Add to (4, z, y, x) light a tube around the (N, 3) nuclei, and the clutter between them."""
    middle, half_width = zyx_um[:, :2].mean(axis=0), 2.2 * zyx_um[:, :2].std(axis=0) + 1
    across = [(axis - at) / um for axis, at, um in zip(axes, middle, half_width, strict=False)]
    outward = np.hypot(across[0][:, None], across[1])[..., None]
    lining = np.exp(-(((outward - 1) / 0.05) ** 2)) + 2 * np.exp(-((outward / 0.07) ** 2))
    for colour, profile in ((look.glow, _filled(10 * (1 - outward))), (look.lining, lining)):
        light += np.multiply.outer(look.counts * np.array(colour), profile).astype(np.float32)
    field_um = np.array([axis[-1] for axis in axes])
    gut_start = min(np.percentile(zyx_um[:, 2], 95), field_um[2] - look.gut_um)
    for kind in look.clutter:
        places = rng.uniform((0, 0, gut_start * (kind.inside == "gut")), field_um, (kind.count, 3))
        if kind.inside != "field":
            places[:, :2] = middle + rng.normal(0, 0.35, (kind.count, 2)) * half_width
        radii_um = kind.radius_um * rng.lognormal(0, kind.spread, (kind.count, 1))
        free = np.linalg.norm(places[:, None] - zyx_um, axis=2).min(axis=1) > radii_um[:, 0] + 2
        semi_axes_um = (radii_um * rng.lognormal(0, 0.08, (kind.count, 3)))[free]
        for box, depth_um in _depths(places[free], semi_axes_um, axes, rng):
            level = look.counts * rng.lognormal(0, 2 * kind.spread) * rng.lognormal(0, 0.2, 4)
            light[:, *box] += np.multiply.outer(level * kind.colour, _filled(depth_um) * grain[box])


def _filled(depth_um: np.ndarray) -> np.ndarray:
    return np.clip(0.5 + depth_um / (2 * _ENVELOPE_UM), 0, 1)


def _depths(
    zyx_um: np.ndarray, semi_axes_um: np.ndarray, axes: list[np.ndarray], rng: np.random.Generator
) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
    """For each ellipsoid, turned at random: its box, and how far inside each voxel lies, in µm."""
    for centre, semi_axes in zip(zyx_um, semi_axes_um, strict=True):
        reach = semi_axes.max() + 4 * _ENVELOPE_UM
        near = list(zip(axes, centre, strict=True))
        box = tuple(slice(*np.searchsorted(axis, [at - reach, at + reach])) for axis, at in near)
        steps = [axis[span] - at for (axis, at), span in zip(near, box, strict=True)]
        offsets = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1)
        turn = np.linalg.qr(rng.standard_normal((3, 3)))[0]
        yield box, (1 - np.linalg.norm(offsets @ turn / semi_axes, axis=-1)) * semi_axes.mean()
