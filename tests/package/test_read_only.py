import os
import shutil
import subprocess
import sys

from napari_sinkhorn_seg.mixture import kernels


def test_compiled_code_runs_where_no_cache_can_be_written(tmp_path):
    """A file stands in the way of each folder, since permissions do not stop root."""
    shutil.copy(kernels.__file__, tmp_path)
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    folders = ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR")
    script = "import kernels; print(kernels.sum_columns.stats.cache_path)"
    script += "; import numpy as np; index = np.arange(2)"
    script += "; print(kernels.sum_columns(index * 2, index, np.ones(2), np.ones(2)))"
    environment = os.environ | dict.fromkeys(folders, str(blocked))
    command = [sys.executable, "-c", script]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert printed.split() == ["None", "[2.]"]
