"""The layers, the public names, and docs that must match the code."""

import ast
import re

import pytest

import eqf_relnav
from eqf_relnav.navigation.integrity.thresholds import reference_table
from support import ROOT, cli

LAYERS = [
    "common",
    "orbit",
    "orbit_files",
    "error_models",
    "eqf",
    "target_body",
    "camera",
    "measurements",
    "settings",
    "navigation",
    "clocks",
    "simulation",
    "logs",
    "evaluation",
    "analysis",
    "ros",
    "cli",
]
ROS = re.compile(r"rclpy|launch|launch_ros|rcl_interfaces|std_srvs|\w+_msgs|eqf_relnav\.(msg|srv)")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_above_it(layer):
    modules = {m for path in (ROOT / "eqf_relnav" / layer).rglob("*.py") for m in imports(path)}
    used = {module.split(".")[1] for module in modules if module.startswith("eqf_relnav.")}
    assert used - {"msg", "srv"} <= set(LAYERS[: LAYERS.index(layer) + 1])
    assert any(ROS.match(module) for module in modules) == (layer == "ros")


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("eqf_relnav/*/*.py")} == set(LAYERS)


def test_the_public_names_exist_and_are_documented():
    page = (ROOT / "docs" / "library.md").read_text("utf-8")
    for name in eqf_relnav.__all__:
        assert getattr(eqf_relnav, name).__name__ == name
        assert f"`{name}" in page


def test_the_embedding_example_runs(capsys):
    page = (ROOT / "docs" / "library.md").read_text("utf-8")
    exec(re.search("```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert capsys.readouterr().out.startswith("TRACKING [100.")


def test_the_settings_page_is_current(capsys):
    assert cli("settings") == 0
    assert capsys.readouterr().out == (ROOT / "docs" / "settings.md").read_text("utf-8")


def test_the_table_of_thresholds_is_current():
    assert (ROOT / "docs" / "integrity.md").read_text("utf-8").endswith(reference_table() + "\n")


def test_the_versions_agree():
    assert f"<version>{eqf_relnav.__version__}<" in (ROOT / "package.xml").read_text()


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_every_link_in_the_manual_leads_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/*.md")]
    for page in pages:
        for file, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            assert not anchor or anchor in anchors(target), (page, file, anchor)


def test_a_navigator_shows_only_what_the_manual_lists():
    page = (ROOT / "docs" / "library.md").read_text("utf-8")
    members = [name for name in dir(eqf_relnav.Navigator()) if not name.startswith("_")]
    assert [name for name in members if f"`{name}" not in page] == []


def test_nothing_outside_navigation_reads_a_checkpoint():
    others = (p for p in (ROOT / "eqf_relnav").rglob("*.py") if "navigation" not in p.parts[-3:])
    assert [path.name for path in others if "checkpoint" in path.read_text("utf-8").lower()] == []


def test_the_tour_of_the_code_names_only_what_exists():
    page = (ROOT / "docs" / "code_tour.md").read_text("utf-8")
    places = re.findall(r"`([\w/]+\.py)`(?:, `([\w.]+)`)?", page)
    assert len(places) > 20
    for path, names in places:
        source = (ROOT / "eqf_relnav" / path).read_text("utf-8")
        assert all(
            re.search(rf"(def|class) {name}\b", source) for name in filter(None, names.split("."))
        ), path
