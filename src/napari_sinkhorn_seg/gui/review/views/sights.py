"""Where on the screen a point of the stack appears, in our views and on napari's own canvas."""

from dataclasses import dataclass

import numpy as np
from napari import Viewer
from numpy.typing import ArrayLike
from qtpy.QtCore import QRectF

from napari_sinkhorn_seg.gui.images.coordinates import Frame
from napari_sinkhorn_seg.gui.review.views.body import Body, Slab, View


@dataclass(frozen=True, eq=False)
class BodySight:
    """One view of a slab. In the middle of `rect` is `centre`, (3,) in body coordinates."""

    rect: QRectF
    pixels_per_um: float
    centre: np.ndarray
    body: Body
    view: View
    slab: Slab

    @property
    def title(self) -> str:
        thickness = self.slab[1] - self.slab[0]
        slab = f", slab of {thickness:.0f} µm" if np.isfinite(thickness) else ""
        return self.view.title + slab

    def pixels(self, xyz_um: ArrayLike) -> np.ndarray:
        """(..., 2) as (x, y) in the widget."""
        offsets = (self.body.from_stack(xyz_um) - self.centre) @ self.view.screen_axes[:0:-1].T
        return offsets * self.pixels_per_um + _middle(self.rect)

    def hidden_by_um(self, xyz_um: ArrayLike) -> np.ndarray:
        """How far each point lies in front of or behind what is shown; 0 inside it."""
        depth = self.body.depth(self.view, xyz_um)
        return np.abs(depth - depth.clip(*self.slab)) + self.body.outside_um(xyz_um)

    def shift(self, pixels: ArrayLike) -> np.ndarray:
        """The step in body coordinates that looks like this (x, y) step on the screen."""
        return np.asarray(pixels) @ self.view.screen_axes[:0:-1] / self.pixels_per_um

    def under(self, pixel: ArrayLike) -> np.ndarray:
        """The body coordinates at this (x, y), at the depth of `centre`."""
        return self.centre + self.shift(pixel - _middle(self.rect))


class StackSight:
    """napari's canvas, which fills `rect`: a slice along any axis, or the 3-D view."""

    title = "As acquired"

    def __init__(self, rect: QRectF, viewer: Viewer, frame: Frame) -> None:
        dims, camera = viewer.dims, viewer.scene.camera
        self.rect = rect
        self.pixels_per_um = camera.zoom * frame.world_per_um[-1]
        self._frame = frame
        displayed = np.eye(dims.ndim)[list(dims.displayed), -3:]
        self._centre = np.array(camera.center)[-dims.ndisplay :] @ displayed
        self._slice = np.array(dims.point[-3:])
        if dims.ndisplay == 3:
            up, ahead = camera.up_direction @ displayed, camera.view_direction @ displayed
            turn = np.cross(ahead, up) * np.linalg.det(displayed)
            right, down = turn * (1 if str(camera.handedness) == "right" else -1), -up
            self._depth = np.zeros(3)
        else:
            vertical, horizontal = map(str, camera.orientation2d)
            down = displayed[0] * (1 if vertical == "down" else -1)
            right = displayed[1] * (1 if horizontal == "right" else -1)
            self._depth = np.cross(*displayed) / frame.world_per_um
        self._to_screen = np.c_[right, down] * camera.zoom

    @staticmethod
    def can_follow(viewer: Viewer) -> bool:
        """Not a grid of layers, a perspective, or a view along an axis that is not in space."""
        dims = viewer.dims
        skewed = dims.ndisplay == 3 and viewer.scene.camera.perspective
        spatial = dims.ndim >= 3 and min(dims.displayed) >= dims.ndim - 3
        return spatial and not skewed and not viewer.canvas.grid.enabled

    def pixels(self, xyz_um: ArrayLike) -> np.ndarray:
        on_screen = (self._frame.to_world(xyz_um) - self._centre) @ self._to_screen
        return on_screen.reshape(*np.shape(xyz_um)[:-1], 2) + _middle(self.rect)

    def hidden_by_um(self, xyz_um: ArrayLike) -> np.ndarray:
        off_slice = np.abs((self._frame.to_world(xyz_um) - self._slice) @ self._depth)
        # A slice is about as thick as the step to the next.
        step = np.abs(self._depth) * self._frame.world_per_um @ self._frame.voxel_size_um
        return np.maximum(off_slice - step / 2, 0)


Sight = BodySight | StackSight


def _middle(rect: QRectF) -> np.ndarray:
    return np.array([rect.center().x(), rect.center().y()])
