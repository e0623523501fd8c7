"""What report.html says and holds. test_report_browser.py opens it."""

import html
import json
import re
import sys

import numpy as np
import pytest

from eqf_relnav import Attitude, ChaserOrbit, Force, RangeBearing, Settings, TargetOrbit, Thrust
from eqf_relnav.cli.arguments import parser
from eqf_relnav.cli.terminal import overrides
from eqf_relnav.evaluation.replay import Replay
from eqf_relnav.evaluation.report.page import as_typed
from eqf_relnav.logs.csv.writer import write_csv_log
from eqf_relnav.logs.truth_errors import EXACT
from support import RADIUS, N, S, change_measurements, cli, estimates, simulate, summary

graph_objects = pytest.importorskip("plotly.graph_objects")


def body(folder):
    page = (folder / "report.html").read_text("utf-8")
    return page[page.index("<body") : page.index("</footer>")]


def charts(folder):
    """Each figure by its title."""
    found = re.findall(r"<figcaption><h3>(.*?)</h3>.*?json\">(.*?)</script>", body(folder))
    return {html.unescape(title): json.loads(figure) for title, figure in found}


def verdict(folder):
    return html.unescape(re.search('id="verdict".*?</div>', body(folder))[0])


def lanes(folder):
    return {
        lane["name"]: lane["x"] for lane in charts(folder)["Status, burns and refusals"]["data"]
    }


def replayed(tmp_path, scenario, duration, *options):
    assert cli("simulate", scenario, "--duration", duration, "--out", tmp_path / "log.csv") == 0
    assert cli("replay", tmp_path / "log.csv", "--out", tmp_path / "out", *options) == 0
    return tmp_path / "out"


def test_with_and_without_truth(tmp_path):
    scored, log = replayed(tmp_path, "rbar", 100), tmp_path / "log.csv"
    log.write_text("".join(line.rsplit(",", 6)[0] + "\n" for line in log.read_text().splitlines()))
    assert cli("replay", log, "--out", tmp_path / "blind") == 0
    assert estimates(tmp_path / "blind") == estimates(scored)
    assert charts(scored).keys() - charts(tmp_path / "blind").keys() == {
        "Error in position, with 3σ",
        "Error in velocity, with 3σ",
        "Norm of the error",
        "Error on the manifold, scaled to the origin",
        "NEES (6 if consistent)",
    }
    assert {"Reported σ", "Innovations", "Autocorrelation"} < charts(tmp_path / "blind").keys()
    assert "Nothing here speaks against" in verdict(scored)
    assert "no estimate was misleading" in verdict(scored)
    assert "There is no truth" in verdict(tmp_path / "blind")
    assert lanes(scored)["burn"] == [0.0, 100.0, None]


def test_the_band_is_three_times_the_written_sigma(tmp_path):
    out = replayed(tmp_path, "rbar", 20)
    low, high, _ = charts(out)["Error in position, with 3σ"]["data"][:3]
    p00 = [float(row[7]) for row in estimates(out)]
    assert [(edge / 3.0) ** 2 for edge in high["y"]] == pytest.approx(p00, rel=1e-4)
    assert low["y"] == [-edge for edge in high["y"]]


def test_a_confident_wrong_run_is_not_trusted(tmp_path):
    prior = ("position=0,0,500.2", "position_stddev=0.001", "velocity_stddev=0.00001")
    out = replayed(tmp_path, "rbar", 40, *(f"--set=initial.{value}" for value in prior))
    assert "Do not trust" in verdict(out)
    assert "of the estimates were misleading" in verdict(out)


def test_the_strip_shows_refusals_rejections_and_silence(tmp_path):
    rows = [f"{t},0,0,-1,100,0,-0.001,0,0,0,-7360000" for t in (*range(1, 31), *range(90, 100))]
    rows[10] = rows[10].replace(",100,", ",-5,")
    rows[20] = rows[20].replace(",100,", ",150,")
    header = "time,bearing_x,bearing_y,bearing_z,range,omega_x,omega_y,omega_z"
    header += ",target_x,target_y,target_z"
    (tmp_path / "log.csv").write_text("\n".join([header, *rows]))
    assert cli("replay", tmp_path / "log.csv", "--out", tmp_path) == 0
    found = lanes(tmp_path)
    assert found["range rejected"][:2] == [20.0, 20.0]
    assert found["no measurements"] == [29.0, 89.0, None]
    assert found["range_bearing refused"][0] == pytest.approx(10.0, abs=1.0)
    assert "One input was refused, on range_bearing" in verdict(tmp_path)


@pytest.mark.parametrize(("duration", "runs"), [(0.5, 1), (50, 2)])
def test_plotly_accepts_every_chart_of_a_campaign(duration, runs, tmp_path):
    options = ("--duration", duration, "--runs", runs, "--workers", 1, "--compare")
    assert cli("montecarlo", "rbar", *options, "--out", tmp_path) == 0
    figures = {title: graph_objects.Figure(figure) for title, figure in charts(tmp_path).items()}
    names = {trace.name for trace in figures["Norm of the error"].data}
    assert names >= {"EqF", "ideal", "Cartesian EKF", "Clohessy-Wiltshire"}
    assert ("span of the runs" in names) == (runs > 1)


def test_each_sensor_each_error_and_the_smoother_are_plotted(tmp_path):
    options = ("--smooth", "--config", "camera_lidar", "--set", "acceleration.stddev=2e-6")
    inputs = change_measurements(
        simulate(duration=60)[0],
        lambda seen: seen._replace(frame="camera" if seen.stamp % (2 * S) else "lidar"),
    )
    attitudes = [Attitude(second * S, (0, 0, 0, 1)) for second in range(1, 62)]
    write_csv_log(tmp_path / "log.csv", sorted(attitudes + inputs, key=lambda i: i.stamp), True)
    assert cli("replay", tmp_path / "log.csv", "--out", tmp_path, *options) == 0
    figures = {title: graph_objects.Figure(figure) for title, figure in charts(tmp_path).items()}
    assert figures.keys() > {
        "Innovations of camera",
        "Innovations of lidar",
        "Filter and smoother: reported σ",
        "Filter less smoother, in position",
    }
    errors = summary(tmp_path)["calibration"]
    plotted = [t.y[-1] for f in figures.values() for t in f.data if t.name == "filter"]
    for error in errors.values():
        assert pytest.approx(error["value"], rel=1e-4) in plotted
    low, high, *_ = figures["acceleration"].data
    assert high.y[-1] - low.y[-1] == pytest.approx(6 * errors["acceleration.x"]["stddev"], rel=1e-4)


def test_a_campaign_whose_filter_never_starts(tmp_path):
    scenario = tmp_path / "blind.yaml"
    scenario.write_text("{duration: 5, bearing: {period: 0}}")
    assert cli("montecarlo", scenario, "--runs", 1, "--out", tmp_path) == 0
    assert "never reached tracking" in verdict(tmp_path)
    assert "Trajectory in 3D" not in charts(tmp_path)


def test_a_thrust_with_a_wild_stamp_is_no_burn(tmp_path):
    inputs = [item for item in simulate(duration=50)[0] if not isinstance(item, Thrust)]
    wild = Thrust(10**6 * S, (1, 0, 0))
    burn = [Thrust(20 * S, (1e-9, 0, 0)), Thrust(22 * S, (0, 0, 0))]
    inputs = sorted(inputs + burn, key=lambda item: item.stamp)
    write_csv_log(tmp_path / "log.csv", [*inputs[:10], wild, *inputs[10:]], False)
    assert cli("replay", tmp_path / "log.csv", "--out", tmp_path) == 0
    assert lanes(tmp_path)["burn"] == [19.0, 21.0, None]


def test_the_verdict_names_what_was_found(cases, tmp_path):
    assert cli("replay", cases / "mistakes" / "quaternion_inverse.csv", "--out", tmp_path) == 0
    for words in ("Do not trust", "ended on probation", "eqf-relnav diagnose", "are correlated"):
        assert words in verdict(tmp_path)


def test_settings_appear_as_they_are_typed():
    settings = Settings({"initial.position": (1, 2.5, 1e-7), "sensor_names": ["Cam", "lidar"]})
    typed = {name: as_typed(value) for name, value in settings.items()}
    assert (typed["initial.position"], typed["autostart"]) == ("[1, 2.5, 1e-07]", "true")
    options = [f"--set={name}={text}" for name, text in typed.items() if text != "unset"]
    arguments = parser().parse_args(["replay", "log", "--out", "out", *options])
    assert dict(Settings(overrides(arguments))) == dict(settings)


def test_without_plotly_the_rest_is_written(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    out = replayed(tmp_path, "rbar", 5)
    assert {path.name for path in out.iterdir()} == {"estimates.csv", "summary.json"}
    assert capsys.readouterr().err.count("'plotly>=5.14'") == 1


@pytest.mark.parametrize("orbit", [TargetOrbit, ChaserOrbit])
def test_inertial_orbits_give_the_period_and_a_force_is_a_burn(orbit, tmp_path):
    class Log(list):
        path, total, unit, done, place, summary = tmp_path, 1, "row", 0, "", dict
        truth_errors = EXACT

    log = Log([Force(5 * S, (0, 3e-3, 4e-3)), Force(8 * S, (0, 0, 0))])
    for second in range(1, 20):
        outward = np.array([np.cos(N * second), np.sin(N * second), 0.0])
        log.append(orbit(second * S, RADIUS * outward, RADIUS * N * np.cross([0, 0, 1], outward)))
        log.append(RangeBearing(second * S, (1, 0, 0), 100.0))
    log.sort(key=lambda item: item.stamp)
    result = Replay(log, Settings({"chaser.mass": 50}), pytest.fail).run(tmp_path)
    assert result["orbital_period"] == pytest.approx(2 * np.pi / N, rel=1e-3)
    assert lanes(tmp_path)["burn"] == [4.0, 7.0, None]
    assert charts(tmp_path)["Thrust"]["data"][0]["y"] == [1e-4, 0.0]
