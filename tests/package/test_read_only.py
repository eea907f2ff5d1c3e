import os
import subprocess
import sys

from scripts.environment import ROOT


def test_a_stack_is_segmented_where_only_the_results_can_be_written(tmp_path):
    """A file stands in the way of each folder, since permissions do not stop root."""
    blocked = tmp_path / "blocked"
    blocked.touch()
    folders = ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "SINKHORN_SEG_HOME", "PYTHONPYCACHEPREFIX")
    script = "import sys; from napari_sinkhorn_seg.cli.main import main; sys.exit(main())"
    arguments = ["segment", ROOT / "sample_data" / "head.tif", "--out", tmp_path / "out"]
    environment = os.environ | dict.fromkeys(folders, str(blocked))
    subprocess.run([sys.executable, "-c", script, *arguments], env=environment, check=True)
    assert "AVAL" in (tmp_path / "out" / "centers.csv").read_text("utf-8")
