import dask.array
import numpy as np

from napari_sinkhorn_seg.store.fingerprint import fingerprint, former_fingerprint

DATA = np.arange(60, dtype=np.uint16).reshape(1, 2, 10, 3)


def test_the_stored_values_never_change():
    assert fingerprint(DATA) == "e1b9eb2728d0dbd3368a9aa572d61ae7"
    assert former_fingerprint(DATA) == "360e4153cb3878bd5068b8d68d316b51"


def test_it_follows_the_values_and_not_their_container():
    for same in (np.asfortranarray(DATA), dask.array.from_array(DATA, chunks=2)):
        assert fingerprint(same) == fingerprint(DATA)
    one_voxel = DATA.copy()
    one_voxel[0, 1, 3, 1] += 1
    others = (DATA, one_voxel, DATA[:, ::-1], DATA.reshape(2, 1, 10, 3))
    assert len(set(map(fingerprint, others))) == len(others)
