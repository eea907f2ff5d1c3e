"""A short synthetic recording of an animal whose stack is known. All its figures are invented."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.recording.shape import principal_frame
from napari_sinkhorn_seg.recording.tracks import Tracks

VOXEL_SIZE_UM = (1.5, 0.5, 0.5)
_TIMES, _TRACKED_SHARE, _LOST_SHARE = 20, 0.8, 0.05
_TURN_DEGREES, _MAGNIFICATION, _MARGIN_UM = 155, 1.06, 6.0
_DRIFT_UM, _JITTER_UM = 0.75, 0.3  # Of a nucleus since the stack, and of one sighting.
_BLUR_UM = (1.5, 0.9, 0.9)


@dataclass(frozen=True, eq=False)
class SampleRecording:
    """`volume` (z, y, x) shows the first time point, and `true_names` are those of the tracks."""

    tracks: Tracks
    volume: np.ndarray
    true_names: tuple[str, ...]


def bent(xyz_um: np.ndarray, radius_um: float) -> np.ndarray:
    """(N, 3) points whose x axis is curled round an arc in the plane of x and y."""
    x, y, z = xyz_um.T
    angle, arm = x / radius_um, radius_um - y
    return np.column_stack([np.sin(angle) * arm, radius_um - np.cos(angle) * arm, z])


def synthetic_recording(animal: Cells, seed: int = 0) -> SampleRecording:
    """The animal, turned, magnified and nodding. Some of its nuclei have no track."""
    rng = np.random.default_rng(seed)
    body = principal_frame(animal.xyz_um) + rng.normal(0, _DRIFT_UM, animal.xyz_um.shape)
    turn = Rotation.from_euler("z", _TURN_DEGREES, degrees=True).as_matrix() * _MAGNIFICATION
    radii = 110 / (1 + 0.6 * np.sin(np.arange(_TIMES) / 3))
    places = np.array([bent(body, radius) @ turn for radius in radii])
    places += _MARGIN_UM - places.min(axis=(0, 1))

    size = np.array(VOXEL_SIZE_UM)
    light = np.zeros(np.ceil((places.max(axis=(0, 1)) + _MARGIN_UM)[::-1] / size).astype(int))
    light[*np.rint(places[0, :, ::-1] / size).astype(int).T] = rng.uniform(0.4, 1, len(body))
    light = ndimage.gaussian_filter(light, _BLUR_UM / size)
    volume = rng.poisson(5 + 150 * light / light.max()).astype(np.uint16)

    tracked = rng.permutation(len(body))[: round(_TRACKED_SHARE * len(body))]
    seen = rng.normal(places[:, tracked], _JITTER_UM)
    seen[rng.random(seen.shape[:2]) < _LOST_SHARE] = np.nan
    names = tuple(animal.names[row] for row in tracked)
    return SampleRecording(Tracks.of_array(seen), volume, names)
