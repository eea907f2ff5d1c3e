"""Stacks of real worms' tables under widely varied conditions, for fitting the odds models.

They come from the product's own renderer, which shares no code or strengths with the one that
draws the tissue set. Only worms of folds 0 and 1 are used.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from benchmarks.rendered_set import RenderedWorm, rendered_worms
from benchmarks.worms import fold_atlas, load_worm
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.imaging.stack import Channels, Stack
from napari_sinkhorn_seg.synthetic.render import CAMERA_OFFSET, Clutter, Look, Sample, render_cells

# Seeds from this one on add autofluorescent texture.
TEXTURED_FROM = 200
NOSE = ("IL", "URA", "URY", "OL", "BAG", "I1", "I2", "RME")
GRANULE_COLOURS = [
    (0.03, 0.08, 1, 0.05),
    (0.08, 0.9, 1, 0.1),
    (0.4, 1, 0.9, 0.3),
    (0.1, 1, 0.3, 0.1),
]


def varied_sample(seed: int) -> tuple[Sample, RenderedWorm]:
    rng = np.random.default_rng(seed)
    worms = [worm for worm in rendered_worms() if worm.fold < 2]
    worm = worms[seed % len(worms)]
    scale = rng.uniform(0.5, 0.8) if rng.random() < 0.27 else rng.uniform(0.85, 1.3)
    look = _look(rng, scale)
    if seed >= TEXTURED_FROM:
        look = _with_texture(look, scale, rng)
    cells, radius_um = _cells(load_worm(worm.name), scale, look.gut_um, rng)
    pixel = radius_um * rng.uniform(0.2, 0.45)
    size = (radius_um * _between(rng, 0.45, 1.5), pixel, pixel)
    sample = render_cells(
        cells, fold_atlas(worm.fold), seed=seed, voxel_size_um=size, radius_um=radius_um, look=look
    )
    return replace(sample, stack=_as_saved(sample.stack, look, seed, rng)), worm


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Even in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _cells(
    worm: Cells, scale: float, gut_um: float, rng: np.random.Generator
) -> tuple[Cells, float]:
    """Nose toward -x, with some cells missing, some extra, and a ventral cord along the gut."""
    xyz_um = (worm.xyz_um - worm.xyz_um.mean(axis=0)) * scale
    axes = np.linalg.svd(xyz_um, full_matrices=False)[2].T
    nose = [name.startswith(NOSE) for name in worm.names]
    axes[:, 0] *= -np.sign((xyz_um[nose] @ axes[:, 0]).mean())
    axes[:, 2] *= np.linalg.det(axes)
    xyz_um = xyz_um @ axes
    spacing = np.median(KDTree(xyz_um).query(xyz_um, 2)[0][:, 1]) / scale
    radius_um = min(0.45 * spacing, 1.6) * scale**0.75 * rng.uniform(0.8, 1.1)
    colours = np.maximum(worm.colours - np.percentile(worm.colours, rng.uniform(0, 8), axis=0), 0)
    kept = rng.random(len(xyz_um)) < rng.choice([1, 0.95, 0.3, 0.05], p=[0.5, 0.35, 0.12, 0.03])
    kept[:5] = True
    places = list(xyz_um[kept])
    cord = np.c_[
        np.arange(4, 0.7 * gut_um, 4.0) * scale, np.zeros((len(np.arange(4, 0.7 * gut_um, 4.0)), 2))
    ]
    extra = xyz_um[rng.integers(len(xyz_um), size=rng.choice([0, 25]))]
    for place in (*(xyz_um[xyz_um[:, 0].argmax()] + cord[: rng.choice([0, 9])]), *extra):
        place = place + rng.normal(0, 2.5 if place[0] <= xyz_um[:, 0].max() else 0.5, 3) * scale
        if np.linalg.norm(places - place, axis=1).min() > 2 * radius_um:
            places.append(place)
    added = rng.integers(len(colours), size=len(places) - kept.sum())
    roll = Rotation.from_rotvec([rng.choice([0, np.pi]) + rng.normal(0, 0.3), 0, 0])
    names = (*np.array(worm.names)[kept].tolist(), *[""] * len(added))
    return Cells(roll.apply(places), np.r_[colours[kept], colours[added]], names), radius_um


def _look(rng: np.random.Generator, scale: float) -> Look:
    def tinted(colour: tuple[float, ...], low: float, high: float) -> tuple[float, ...]:
        return tuple(np.multiply(colour, _between(rng, low, high)) * rng.lognormal(0, 0.5, 4))

    def granules() -> Clutter:
        colour = GRANULE_COLOURS[rng.choice(4, p=[0.42, 0.33, 0.15, 0.1])]
        colour = rng.uniform(0.1, 1, 4) * (1, 1, 1, 0.3) if rng.random() < 0.1 else colour
        radius_um = _between(rng, 0.35, 1.25) * scale**0.5
        count = int(_between(rng, 15, 120) / radius_um)
        return Clutter(count, radius_um, tinted(colour, 0.3, 3.5), spread=rng.uniform(0.2, 0.4))

    has_gut = rng.random() < 0.88
    clutter = [granules() for _ in range(has_gut * rng.integers(2, 5))]
    giant = tinted((0.04, 1, 0.1, 0.15), 0.4, 2.5)
    clutter.append(Clutter(has_gut * rng.integers(6), rng.uniform(3, 5) * scale, giant, spread=0.1))
    for inside in ("body", "field"):
        specks = replace(granules(), radius_um=_between(rng, 0.25, 0.55) * scale**0.5)
        clutter.append(replace(specks, count=rng.choice([0, 0, 8, 30]), inside=inside))
    lateral = _between(rng, 0.17, 0.42)
    return Look(
        size_spread=rng.uniform(0.07, 0.22),
        white_spread=rng.uniform(0.25, 0.85),
        elongation=rng.uniform(1.1, 2.1),
        mottling=rng.uniform(0, 0.5),
        halo=rng.uniform(0, 0.15),
        glow=tinted((0.3, 1, 1, 0.4), 0.01, 0.2),
        lining=tinted((0.15, 1, 0.9, 0.3), 0.02, 0.4),
        gut_um=has_gut * rng.uniform(5, 35) * scale,
        clutter=tuple(clutter),
        counts=_between(rng, 10, 250),
        blur_um=(lateral * _between(rng, 2.2, 4.5), lateral, lateral),
        haze=_between(rng, 0.2, 3),
        far_side=rng.uniform(0.4, 1),
    )


def _with_texture(look: Look, scale: float, rng: np.random.Generator) -> Look:
    """With a long, dim mass of lumps that shows in every channel, as real tissue does."""
    gut_um, radius_um = rng.uniform(30, 60) * scale, _between(rng, 0.7, 1.5) * scale**0.75
    colour = _between(rng, 0.06, 0.4) * rng.lognormal(0, 0.3, 4) * (0.4, 1, 1, 1)
    lumps = Clutter(int(_between(rng, 8, 25) * gut_um / radius_um), radius_um, tuple(colour))
    return replace(look, gut_um=gut_um, clutter=(*look.clutter, lumps))


def _as_saved(stack: Stack, look: Look, seed: int, rng: np.random.Generator) -> Stack:
    """With bleed-through, and at times clipped for display, without white, or white alone."""
    light = stack.data.astype(np.float32) - CAMERA_OFFSET
    light[3] = light[3] * rng.uniform(0.5, 1) + light[0] * rng.uniform(0, 0.3)
    if rng.random() < 0.15:
        light = np.maximum(
            light - np.percentile(light[:, :, ::2, ::2], 95, (1, 2, 3), keepdims=True), 0
        )
    elif rng.random() < 0.2 and look.counts > 30:
        levels = [rng.uniform(5, 93), rng.uniform(99, 99.9)]
        light = np.clip(
            light, *np.percentile(light[:, :, ::2, ::2], levels, (1, 2, 3))[..., None, None, None]
        )
    channels = [Channels(0, 1, 2, 3), Channels(0, 1, 2), Channels(white=3)]
    data = (light + CAMERA_OFFSET).astype(np.uint16)
    shares = [0.54, 0.28, 0.18] if seed < TEXTURED_FROM else [0.3, 0.2, 0.5]
    return replace(stack, data=data, channels=channels[rng.choice(3, p=shares)])
