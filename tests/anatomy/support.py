from dataclasses import replace
from functools import cache

import numpy as np

import napari_sinkhorn_seg as seg
from napari_sinkhorn_seg.synthetic.samples import synthetic_head

_drawn = cache(synthetic_head)


def head(mirrored=False):
    """A stack and its result. Mirrored, it also lies along y and points the other way."""
    return _head(mirrored)


@cache
def _head(mirrored):
    stack = _drawn().stack
    if mirrored:
        data = np.ascontiguousarray(stack.data[..., ::-1, ::-1].swapaxes(2, 3))
        stack = replace(stack, data=data)
    return stack, seg.segment(stack)
