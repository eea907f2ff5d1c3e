"""What tells one stack from another: its pixels, whichever file or layers hold them."""

import hashlib
import zlib

import numpy as np


def fingerprint(data: np.ndarray) -> str:
    """32 hex digits from the shape and every value of `data` (channel, z, y, x).

    It is stored in users' folders, so it must never change. Planes are read one at a time, and
    through a CRC because that is several times faster than SHA-256.
    """
    digest = hashlib.sha256(str([int(length) for length in data.shape]).encode())
    for channel in data:
        for plane in channel:
            digest.update(zlib.crc32(np.ascontiguousarray(plane).data).to_bytes(4))
    return digest.hexdigest()[:32]


def former_fingerprint(data: np.ndarray) -> str:
    """The name under which release 0.1 autosaved this stack. Only for finding those files."""
    digest = hashlib.sha256(str(data.shape).encode())
    for channel in data:
        digest.update(np.ascontiguousarray(channel[:, ::8]).data)
    return digest.hexdigest()[:32]
