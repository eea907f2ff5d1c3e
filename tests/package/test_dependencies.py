import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[2]


def imported_packages():
    for file in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_the_dependencies_are_what_the_source_imports():
    """The development packages would otherwise hide one that users lack."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = [*project["dependencies"], *project["optional-dependencies"]["nwb"]]
    declared = {re.match(r"[\w-]+", line)[0].lower() for line in lines}
    outside = set(imported_packages()) - sys.stdlib_module_names - {"napari_sinkhorn_seg"}
    distributions = packages_distributions()
    used = {distributions.get(name, [name])[0].lower().replace("_", "-") for name in outside}
    assert used == declared
