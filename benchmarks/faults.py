"""Ways in which real stacks differ from clean ones. Each maps (c, z, y, x) counts to others."""

import numpy as np


def camera_offset(data: np.ndarray) -> np.ndarray:
    return data + 2000


def saturated(data: np.ndarray) -> np.ndarray:
    """Clipped where about the brighter half of the nuclei peak."""
    tops = [np.percentile(channel[channel > np.median(channel) + 60], 85) for channel in data]
    return np.minimum(data, np.array(tops, data.dtype)[:, None, None, None])


def hot_pixels(data: np.ndarray) -> np.ndarray:
    """One camera pixel in a thousand is at full scale in every slice."""
    hot = np.random.default_rng(0).random(data.shape[2:]) < 1e-3
    return np.where(hot, 4095, data).astype(data.dtype)


def zero_padded(data: np.ndarray) -> np.ndarray:
    return np.pad(data, ((0, 0), (0, 3), (0, 60), (0, 90)))


def shifted_channels(data: np.ndarray) -> np.ndarray:
    shifts = [(0, 2, -1), (1, 0, 0), (-1, -2, 2), (0, 0, 0)]
    return np.stack([np.roll(c, by, (0, 1, 2)) for c, by in zip(data, shifts, strict=True)])


def eight_bit(data: np.ndarray) -> np.ndarray:
    return (data >> 4).astype(np.uint8)


def unit_floats(data: np.ndarray) -> np.ndarray:
    return (data / 4095).astype(np.float32)


FAULTS = [
    camera_offset,
    saturated,
    hot_pixels,
    zero_padded,
    shifted_channels,
    eight_bit,
    unit_floats,
]
