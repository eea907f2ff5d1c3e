import pytest

from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.synthetic.samples import synthetic_head


@pytest.fixture(scope="session")
def head():
    return synthetic_head(seed=0, reporter=True)


@pytest.fixture(scope="session")
def result(head):
    return segment(head.stack, head.atlas, Settings(handedness="right"))
