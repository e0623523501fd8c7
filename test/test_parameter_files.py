"""Which sections of a parameter file a node takes."""

import pytest

from eqf_relnav import InputError, Settings
from eqf_relnav.settings.parameter_files import is_complete, key_matches, read_parameter_file
from support import ROOT


@pytest.mark.parametrize(
    ("key", "matches"),
    [
        *(
            (key, True)
            for key in ("/**", "/a/b/nav", "/**/nav", "/a/**", "/*/b/nav", "/a/b/**/nav")
        ),
        *((key, False) for key in ("/nav", "/*", "/*/nav", "/a/b", "/b/**", "/a/b/na")),
    ],
)
def test_keys_match_as_in_ros(key, matches):
    assert key_matches(key, "/a/b/nav") == matches


def write(path, **sections):
    lines = (f"{key}: {{ros__parameters: {{{values}}}}}\n" for key, values in sections.items())
    path.write_text("".join(lines))
    return path


def test_a_node_takes_the_sections_that_match_its_name(tmp_path):
    sections = {"/**": "history: 1, max_gap: 70", "nav": "history: 2", "eqf_relnav": "history: 3"}
    path = write(tmp_path / "c.yaml", **sections)
    path.write_text(path.read_text() + "sat: {nav: {ros__parameters: {history: 4}}}\n")
    for node, history in (("/nav", 2), ("/eqf_relnav", 3), ("/sat/nav", 4)):
        assert read_parameter_file(path, node, pytest.fail) == {"history": history, "max_gap": 70}


def test_a_section_that_can_only_be_meant_for_it_is_used_with_a_warning(tmp_path):
    warnings = []
    path = write(tmp_path / "c.yaml", old_name="history: 2")
    assert read_parameter_file(path, "/sat/nav", warnings.append) == {"history": 2}
    assert warnings == [f"{path}: the section /old_name is used, although this node is /sat/nav"]


def test_the_sections_of_other_filters_are_never_taken(tmp_path):
    path = write(tmp_path / "c.yaml", **{"/a/eqf_relnav": "history: 2", "camera": "fps: 5"})
    with pytest.raises(InputError, match=r"with /\*\* or /b/eqf_relnav"):
        read_parameter_file(path, "/b/eqf_relnav")


def test_a_file_lies_on_the_config_that_it_names_even_if_that_is_itself(tmp_path):
    path = write(tmp_path / "c.yaml", nav="config: paper, history: 2")
    assert Settings.load(path) == Settings.load("paper", {"history": 2})
    assert Settings.load(write(path, nav=f"config: {path}, history: 2"))["history"] == 2


@pytest.mark.parametrize("unset", ["null", "None"])
def test_what_a_dump_shows_as_unset_is_unset(tmp_path, unset):
    values = f"sensor_names: [a], sensors.a.delay: {unset}, initial.position: {unset}"
    assert Settings.load(write(tmp_path / "c.yaml", nav=values)) == Settings(
        {"sensor_names": ["a"]}
    )


def test_a_dump_of_the_last_release_is_complete():
    names = (ROOT / "test" / "data" / "released" / "setting_names.txt").read_text().split()
    assert is_complete(dict.fromkeys(names))
