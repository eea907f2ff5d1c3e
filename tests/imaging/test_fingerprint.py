import dask.array
import numpy as np

from napari_sinkhorn_seg.imaging.stack import Channels, Stack

DATA = np.arange(60, dtype=np.uint16).reshape(1, 2, 10, 3)


def fingerprint(data):
    return Stack(data, (1, 1, 1), Channels(white=0)).fingerprint


def test_the_stored_value_never_changes():
    assert fingerprint(DATA) == "e1b9eb2728d0dbd3368a9aa572d61ae7"


def test_it_follows_the_values_and_not_their_container():
    for same in (np.asfortranarray(DATA), dask.array.from_array(DATA, chunks=2)):
        assert fingerprint(same) == fingerprint(DATA)
    one_voxel = DATA.copy()
    one_voxel[0, 1, 3, 1] += 1
    others = (DATA, one_voxel, DATA[:, ::-1], DATA.reshape(1, 2, 3, 10))
    assert len(set(map(fingerprint, others))) == len(others)
