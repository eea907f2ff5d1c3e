import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data and tools, which users do not have."""
    default = Path(__file__).parents[2] / "shared"
    folder = Path(os.environ.get("SINKHORN_SEG_SHARED", default)).resolve()
    if not (folder / "data").is_dir():
        reason = f"no outside data at {folder}; set SINKHORN_SEG_SHARED"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(autouse=True)
def private_home(tmp_path_factory, monkeypatch):
    """Keep autosaves and remembered channels out of the real user's folder."""
    monkeypatch.setenv("SINKHORN_SEG_HOME", str(tmp_path_factory.mktemp("home")))


@pytest.fixture
def tmp_path(tmp_path):
    """Deeper than a result looks around itself for its stack, or it would find another test's."""
    folder = tmp_path / "lab" / "files"
    folder.mkdir(parents=True)
    return folder
