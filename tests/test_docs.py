"""The manual's links and commands. test_api.py runs its Python examples."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import napari_sinkhorn_seg as ss
from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.store.settings_file import read_settings

ROOT = Path(__file__).parents[1]
MANUAL = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [ROOT / "README.md", ROOT / "sample_data" / "README.md", *MANUAL]


def links(page):
    return re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def example(language):
    page = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    return re.search(rf"```{language}\n(.*?)```", page, re.DOTALL)[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert set(MANUAL) <= {ROOT / link for link in links(ROOT / "README.md")}


def test_the_example_commands_run(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    for command in example("sh").splitlines():
        assert main(shlex.split(command)[1:]) == 0, command
    assert len(ss.load_result("result").nuclei) > 150
    assert "RIML" in Path("worm.svg").read_text("utf-8")
    assert "AVAL" in Path("named.csv").read_text("utf-8")


def test_the_example_settings_file_is_read(tmp_path):
    path = tmp_path / "settings.json"
    path.write_text(example("json"), "utf-8")
    saved = read_settings(path)
    assert (saved.settings.handedness, saved.channels["white"]) == ("left", "TagRFP")
