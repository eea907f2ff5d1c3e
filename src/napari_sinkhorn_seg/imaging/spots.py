"""The brightest spots of a channel, measured along rays in the slice where each is brightest."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_sinkhorn_seg.imaging import filters
from napari_sinkhorn_seg.imaging.cleaning import as_floats
from napari_sinkhorn_seg.imaging.stack import Triple

_SPOTS = 40
# In µm: the pixels in which spots are sought, and rays that outreach any nucleus.
_PIXEL_UM = 0.4
_RAY_UM = np.arange(0, 5.01, 0.1)
_RAY_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_CORE = np.s_[..., : np.searchsorted(_RAY_UM, 0.6)]
_AROUND = np.s_[..., np.searchsorted(_RAY_UM, 2.5) :]
# A neighbour that touches can only lengthen a diameter, so this percentile of them is trusted.
_UNTOUCHED = 35
_FEWEST_DEPTHS = 10


@dataclass(frozen=True, eq=False)
class Spots:
    """M spots, as the stack's indices along their rays: `z` (M, 1, 1); `y`, `x` (M, ray, step)."""

    z: np.ndarray
    y: np.ndarray
    x: np.ndarray

    @classmethod
    def of(cls, channel: np.ndarray, projection: np.ndarray, voxel_size_um: Triple) -> "Spots":
        """Of a (z, y, x) channel, given its (y, x) projection."""
        pixel = np.array(voxel_size_um[1:])
        shape = np.ceil(projection.shape * np.minimum(pixel / _PIXEL_UM, 1)).astype(int)
        zoom = projection.shape / shape
        coarse = filters.resized(projection, shape.tolist())
        fine, wide = (filters.smooth(coarse, um / pixel / zoom) for um in (0.6, 2.0))
        spots = fine - wide
        clear = spots > max(0.2 * np.percentile(spots, 99.9), 0)
        peaks = np.flatnonzero(clear & (spots == ndimage.maximum_filter(spots, 3, mode="nearest")))
        peaks = peaks[np.argsort(-spots.ravel()[peaks], kind="stable")[:_SPOTS]]
        centres = (np.column_stack(np.unravel_index(peaks, shape)) + 0.5) * zoom - 0.5
        rays = np.stack([np.sin(_RAY_ANGLES), np.cos(_RAY_ANGLES)], -1)[:, None] * _RAY_UM[:, None]
        pixels = np.rint(centres[:, None, None] + rays / pixel).astype(int)
        y, x = np.moveaxis(pixels.clip(0, np.subtract(projection.shape, 1)), -1, 0)
        z = as_floats(channel[:, y[_CORE], x[_CORE]]).mean(axis=(2, 3)).argmax(axis=0)
        return cls(z[:, None, None], y, x)

    def __len__(self) -> int:
        return len(self.z)

    def heights(self, channel: np.ndarray) -> np.ndarray:
        """(M,) counts by which any (z, y, x) channel is brighter at each spot than around it."""
        if not len(self):
            return np.zeros(0)
        light = as_floats(channel[self.z, self.y, self.x])
        return light[_CORE].mean(axis=(1, 2)) - np.median(light[_AROUND], axis=(1, 2))

    def radii_um(self, channel: np.ndarray, gamma: float) -> np.ndarray:
        """(M,) at half height."""
        if not len(self):
            return np.zeros(0)
        light = as_floats(channel[self.z, self.y, self.x]) ** (1 / gamma)
        light = filters.smooth(light, np.array([0, 0.5, 1.5]))
        height, floor = light[_CORE].mean(axis=(1, 2)), np.percentile(light, 25, axis=(1, 2))
        below = light < ((height + floor) / 2)[:, None, None]
        below[..., -1] = True
        reach = _RAY_UM[below.argmax(axis=2)].reshape(-1, 2, len(_RAY_ANGLES) // 2).mean(axis=1)
        return np.percentile(reach, _UNTOUCHED, axis=1)

    def depth_um(self, channel: np.ndarray, gamma: float, z_step_um: float) -> float | None:
        """A spot's full width along z, at half height; None if too few lie wholly in the stack."""
        light = as_floats(channel[:, self.y[_CORE], self.x[_CORE]]) ** (1 / gamma)
        slices = np.arange(0, len(channel) - 0.95, 0.1)
        widths = []
        for column, peak in zip(light.mean(axis=(2, 3)).T, self.z.ravel(), strict=True):
            half = (column[peak] + np.percentile(column, 10)) / 2
            dark = slices[np.interp(slices, range(len(column)), column) < half]
            if len(dark) and dark[0] < peak < dark[-1]:
                widths.append(z_step_um * (dark[dark > peak][0] - dark[dark < peak][-1]))
        return float(np.percentile(widths, _UNTOUCHED)) if len(widths) >= _FEWEST_DEPTHS else None
