"""Configs and scenario files as people write them."""

import pytest

from eqf_relnav import InputError, Settings
from eqf_relnav.simulation.scenario import Scenario
from support import ROOT

CONFIG = """# Réglages
/**:
  ros__parameters:
    use_sim_time: true
    process_noise_density: 1e-3
    gravity: {mu: 3.986e14}
    initial.position_stddev: 010
    initial:
      position: [0, 2.5, 1e2]
"""


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_numbers_and_encodings(tmp_path, encoding, newline):
    (tmp_path / "c.yaml").write_bytes(CONFIG.replace("\n", newline).encode(encoding))
    assert Settings.load(tmp_path / "c.yaml") == Settings({
        "process_noise_density": 0.001,
        "gravity.mu": 398600000000000.0,
        "initial.position_stddev": 10.0,
        "initial.position": (0.0, 2.5, 100.0),
    })  # fmt: skip


def test_a_file_for_a_whole_stack(tmp_path):
    nodes = {
        "/camera": "gain: 2",
        "/sat/eqf_relnav": "history: 5",
        "/**": "history: 9, max_gap: 99",
    }
    (tmp_path / "c.yaml").write_text(
        "".join(f"{n}:\n  ros__parameters: {{{p}}}\n" for n, p in nodes.items())
    )
    assert Settings.load(tmp_path / "c.yaml") == Settings({"history": 5, "max_gap": 99})


ALIASES = "a0: &a0 [1, 1]\n" + "".join(
    f"a{k}: &a{k} [*a{k - 1}, *a{k - 1}]\n" for k in range(1, 40)
)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("proces_noise_density: 1", "did you mean 'process_noise_density'"),
        ("history: -1", r"history must be a number from 0.1 to 3600 \(s\), not -1"),
        ("history: .nan", "history must be"),
        ("history: true", "history must be"),
        ("history: 1,5", "not '1,5'"),
        ("history: 1:30", "not '1:30'"),
        ("lost.after_rejections: 2.5", "a whole number"),
        ("range.mode: on", "one of accept, inhibit, force"),
        ("initial.position: [1, 2]", "a list of 3 numbers"),
        ("sensor.rotation: [0, 0, 0, 0]", "unit quaternion"),
        ("history: 5\nhistory: 6", "line 2: key 'history' is given twice"),
        ("range.gate: 1\nrange: {gate: 1}", "'range.gate' is given twice"),
        ("range:\n\tgate: 1", "line 2: found a tab"),
        (" ", "is empty"),
        ("- 1", "expected 'name: value' lines"),
        ("a: " + "[" * 5000, "nested deeper than the limit of 20"),
        (ALIASES, "more than the limit of 20000 values"),
        ("a: &a [*a]", "more than the limit"),
        ("#" * 300_000, "larger than the limit of 256 KiB"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_wrong_gets_one_line_with_file_and_cause(tmp_path, text, cause):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=f"^.*c.yaml: .*{cause}.*$"):
        Settings.load(tmp_path / "c.yaml")


def test_the_shipped_files_load():
    assert Settings.load("default") == Settings()
    names = [path.stem for path in (ROOT / "config" / "scenarios").iterdir()]
    assert [Scenario(name).name for name in names] == names


def test_a_wrong_scenario_is_named():
    with pytest.raises(InputError, match="did you mean 'rbar'"):
        Scenario("r-bar")
    with pytest.raises(InputError, match=r"did you mean 'orbit\.eccentricity'"):
        Scenario("rbar", {"orbit.excentricity": 0.1})
    with pytest.raises(InputError, match="exceeds 5000000 samples"):
        Scenario("rbar", {"duration": 1e7})


def test_an_objects_number_needs_no_quotes():
    assert Settings({"ephemeris.object": 25544})["ephemeris.object"] == "25544"
