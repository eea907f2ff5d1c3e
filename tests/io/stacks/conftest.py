import numpy as np
import pytest

from tests.io.stacks import more_forms  # noqa: F401 (it adds to FORMS)
from tests.io.stacks.forms import FORMS


@pytest.fixture(scope="session")
def data():
    """(channel, z, y, x), with no zero, so that a made-up plane shows."""
    return np.random.default_rng(0).integers(1, 4096, (4, 12, 20, 26), dtype=np.uint16)


@pytest.fixture(scope="session")
def size():
    return 1.5, 0.32, 0.32


@pytest.fixture(scope="session")
def saved(tmp_path_factory, data, size):
    """Form's name to (path, what the user must say)."""
    return {name: save(tmp_path_factory.mktemp(name), data, size) for name, save in FORMS.items()}
