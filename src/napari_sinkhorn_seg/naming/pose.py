"""Find how an animal lies in the stack."""

from dataclasses import dataclass

import numpy as np

from napari_sinkhorn_seg.atlas.frame import best_rotation
from napari_sinkhorn_seg.atlas.model import Atlas
from napari_sinkhorn_seg.naming.density import student
from napari_sinkhorn_seg.naming.matching import sinkhorn

CLUTTER = 2e-6


@dataclass(frozen=True, eq=False)
class Pose:
    """A point of the atlas lies at `point @ rotation * scale + shift`. Leading axes are a batch."""

    rotation: np.ndarray
    scale: np.ndarray
    shift: np.ndarray

    def to_atlas(self, xyz_um: np.ndarray) -> np.ndarray:
        return (xyz_um - self.shift) @ self.rotation.mT / self.scale

    def to_stack(self, xyz_um: np.ndarray) -> np.ndarray:
        return xyz_um @ self.rotation * self.scale + self.shift

    def take(self, rows: np.ndarray) -> "Pose":
        return Pose(self.rotation[rows], self.scale[rows], self.shift[rows])


def fit_pose(
    xyz_um: np.ndarray, neurons: np.ndarray, plan: np.ndarray, sign: np.ndarray | float
) -> Pose:
    """The similarity that best takes (K, 3) neurons to the (N, 3) cells matched by (..., N, K)."""
    terms = np.column_stack([neurons, (neurons**2).sum(axis=1), np.ones(len(neurons))])
    cell_terms = np.column_stack([xyz_um, (xyz_um**2).sum(axis=1), np.ones(len(xyz_um))])
    moments = cell_terms.T @ (plan @ terms.astype(plan.dtype))
    moments = moments / (moments[..., 4:, 4:] + 1e-300)
    cell_centre, centre = moments[..., :3, 4:].mT, moments[..., 4:, :3]
    rotation = best_rotation(moments[..., :3, :3].mT - centre.mT @ cell_centre, sign)
    cell_size = moments[..., 3:4, 4:] - cell_centre @ cell_centre.mT
    size = moments[..., 4:, 3:4] - centre @ centre.mT
    scale = np.sqrt((np.maximum(cell_size, 0) + 1e-3) / (np.maximum(size, 0) + 1e-3))
    return Pose(rotation, scale, cell_centre - centre @ rotation * scale)


def search(xyz_um, colour_odds, atlas, sign, keep=3):
    presence = atlas.presence.mean(axis=0)
    centre = np.average(atlas.xyz_um, axis=0, weights=presence)
    axes = np.linalg.eigh(np.cov(xyz_um.T))[1][:, ::-1]
    axes[:, 2] *= sign * np.sign(np.linalg.det(axes))
    turns = []
    for direction in (1, -1):
        for angle in np.arange(8) * np.pi / 4:
            c, s = np.cos(angle), np.sin(angle)
            turns.append(np.diag([direction, direction, 1]) @ [[1, 0, 0], [0, c, s], [0, -s, c]])
    rotation = np.array(turns) @ axes.T
    pose = Pose(rotation, np.ones((16, 1, 1)), xyz_um.mean(axis=0) - centre[None] @ rotation)
    colour_odds = (colour_odds * presence / (1 - presence) / CLUTTER).astype(np.float32)
    for step, blur in enumerate([30, 20, 12, 8, 5, 3, 2, 1, 0, 0]):
        points = pose.to_atlas(xyz_um).astype(np.float32)
        odds, trust = student(points, atlas.xyz_um, atlas.position.covariances + blur * np.eye(3))
        odds *= colour_odds
        plan, evidence = sinkhorn(odds, 8)
        evidence = evidence - 3 * len(xyz_um) * np.log(pose.scale[:, 0, 0])
        pose = fit_pose(xyz_um, atlas.xyz_um, plan * trust, sign)
        if step == 4:
            pose = pose.take(np.argsort(-evidence)[:6])
    return plan[np.argsort(-evidence)[:keep]].astype(float)
