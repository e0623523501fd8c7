"""What replay adds to the estimates: calibration, findings, and the smoother's pass."""

import csv

import numpy as np
import pytest

from eqf_relnav import Navigator, Settings
from eqf_relnav.evaluation.baselines import run_ideal_smoother
from eqf_relnav.evaluation.trace import error_figures
from eqf_relnav.logs.csv.writer import write_csv_log
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from support import S, change_measurements, cli, one_line_error, simulate, summary

BIAS = ("--set", "range.bias_stddev=0.3", "--set", "bearing.bias_stddev=0.001")


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def names(folder):
    return {path.name for path in folder.iterdir()}


def replay(tmp_path, inputs, *options):
    write_csv_log(tmp_path / "log.csv", inputs, False)
    return cli("replay", tmp_path / "log.csv", "--out", tmp_path / "out", "--no-report", *options)


def test_calibration_once_a_second_and_the_last(tmp_path):
    inputs, _ = simulate(duration=3.5, changes={"bearing.period": 0.25})
    assert replay(tmp_path, inputs, *BIAS) == 0
    written = rows(tmp_path / "out" / "calibration.csv")
    assert list(written[0]) == ["time", "name", "unit", "value", "stddev"]
    assert [float(row["time"]) for row in written[::4]] == [1.0, 2.0, 3.0, 4.0, 4.5]
    navigator = Navigator({"range.bias_stddev": 0.3, "bearing.bias_stddev": 0.001})
    for item in inputs:
        navigator.add(item)
    for row, error in zip(written[-4:], navigator.calibration(int(4.5 * S)), strict=True):
        assert (row["name"], row["unit"]) == (error.name, error.unit)
        assert float(row["value"]) == pytest.approx(error.value, rel=1e-6)
        assert (
            float(row["stddev"]) == summary(tmp_path / "out")["calibration"][error.name]["stddev"]
        )


def test_an_earlier_runs_files_go_and_a_users_own_stay(tmp_path, capsys):
    inputs, out = simulate(duration=5)[0], tmp_path / "out"
    plain = {"estimates.csv", "summary.json"}
    assert replay(tmp_path, inputs, "--smooth", *BIAS) == 0
    assert names(out) - plain == {"calibration.csv", "smoothed.csv", "smoothed_calibration.csv"}
    assert replay(tmp_path, inputs, "--force") == 0
    assert names(out) == plain
    (out / "calibration.csv").write_text("mine")
    assert replay(tmp_path, inputs, "--force") == 0
    for name in plain:
        (out / name).unlink()
    assert "calibration.csv exists" in one_line_error(capsys, replay(tmp_path, inputs, *BIAS))
    assert (out / "calibration.csv").read_text() == "mine"


def test_only_replay_says_that_calibration_is_assumed(tmp_path, capsys):
    def mentions():
        return "".join(capsys.readouterr()).count("assumes perfect calibration")

    inputs, _ = simulate(duration=5)
    assert (replay(tmp_path, inputs), mentions()) == (0, 1)
    assert (replay(tmp_path, inputs, "--force", *BIAS), mentions()) == (0, 0)
    status = cli("montecarlo", "rbar", "--runs", 1, "--duration", 5, "--out", tmp_path)
    assert (status, mentions()) == (0, 0)


def test_a_campaign_writes_its_first_runs_calibration(tmp_path):
    for runs in (1, 2):
        options = ("--runs", runs, "--workers", 1, "--no-report", "--out", tmp_path / str(runs))
        assert cli("montecarlo", "rendezvous", "--duration", 10, *options) == 0
    written = rows(tmp_path / "2" / "calibration.csv")
    assert written == rows(tmp_path / "1" / "calibration.csv")
    assert {"sensors.camera.delay", "acceleration.z"} < {row["name"] for row in written}


def test_a_finding_is_printed_and_summarised(tmp_path, capsys):
    inputs = change_measurements(
        simulate(duration=120)[0], lambda m: m._replace(range=495.0) if m.stamp > 60 * S else m
    )
    assert replay(tmp_path, inputs) == 0
    (finding,) = summary(tmp_path / "out")["findings"]
    assert (finding["topic"], finding["cause"]) == ("range_bearing", "range_stuck")
    assert capsys.readouterr().err.count(finding["detail"]) == 1


def test_losses_and_probation_are_summarised(tmp_path, capsys):
    def jump_about(seen):
        x, y, z = seen.bearing
        return (
            seen._replace(bearing=(z, y, x), range=seen.range / 2)
            if seen.stamp // (30 * S) % 2
            else seen
        )

    assert replay(tmp_path, change_measurements(simulate(duration=170)[0], jump_about)) == 0
    result = summary(tmp_path / "out")
    assert result["losses"] > 2
    assert result["on_probation"]
    assert f"lost {result['losses']} times, and ended on probation" in capsys.readouterr().out


@pytest.mark.parametrize(("name", "duration"), [("circumnavigation", 300), ("rendezvous", 200)])
def test_smoothed_csv_is_close_to_the_ideal_smoother(name, duration, tmp_path, capsys):
    run = SimulatedRun(Scenario(name, {"duration": duration}), 0)
    stated, log = run.scenario.filter_settings(0), tmp_path / "log.csv"
    options = [f"--set={key}={list(v) if isinstance(v, tuple) else v}" for key, v in stated.items()]
    assert cli("simulate", name, "--duration", duration, "--out", log) == 0
    assert cli("replay", log, "--out", tmp_path, "--smooth", "--no-report", *options) == 0
    filtered, smoothed = rows(tmp_path / "estimates.csv"), rows(tmp_path / "smoothed.csv")
    assert list(smoothed[0]) == list(filtered[0])
    assert [row["time"] for row in smoothed] == [row["time"] for row in filtered]

    state, covariance = run_ideal_smoother(run, Settings(stated))
    ours = np.array([[row[key] for key in ("x", "y", "z", "vx", "vy", "vz")] for row in smoothed])
    apart = error_figures(ours.astype(float), covariance, state)["nees"]
    assert apart.max() < 0.5  # where an independent estimate would give 12
    assert [float(row["p00"]) for row in smoothed] == pytest.approx(covariance[:, 0, 0], rel=0.1)
    errors = np.linalg.norm((ours.astype(float) - run.truth.state[run.measured])[:, :3], axis=1)
    assert summary(tmp_path)["smoothed"]["whole"]["position_error"] == pytest.approx(errors.mean())
    assert "smoother" in capsys.readouterr().out


def test_constant_gains_cannot_be_smoothed(tmp_path, capsys):
    status = replay(tmp_path, simulate(duration=5)[0], "--smooth", "--config", "paper")
    assert "constant gains" in one_line_error(capsys, status)
    assert names(tmp_path / "out") == set()
