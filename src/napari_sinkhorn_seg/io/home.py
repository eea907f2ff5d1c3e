"""Where the program keeps things for one user."""

import os
from pathlib import Path

import platformdirs


def user_folder() -> Path:
    """The platform's data folder, or SINKHORN_SEG_HOME if that is set. It may not exist yet."""
    chosen = os.environ.get("SINKHORN_SEG_HOME")
    return Path(chosen or platformdirs.user_data_dir("napari-sinkhorn-seg", appauthor=False))
