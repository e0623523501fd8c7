"""montecarlo, and how the commands treat their outputs."""

import csv
import os
import re
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

from eqf_relnav.evaluation.tally import Settling
from eqf_relnav.evaluation.trace import error_figures
from support import CLI, ROOT, cli, estimates, one_line_error, summary

SHORT = ("montecarlo", "dispersed", "--duration", 40, "--set", "history=5")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_any_number_of_workers_and_any_single_run(tmp_path):
    for workers in (1, 2):
        options = ("--runs", 5, "--seed", 7, "--compare", "--workers", workers)
        assert cli(*SHORT, *options, "--out", tmp_path / str(workers)) == 0
    assert contents(tmp_path / "1") == contents(tmp_path / "2")
    assert list(summary(tmp_path / "1")["compare"]) == ["ideal", "ekf", "cw"]
    singles = []
    for seed in range(7, 12):
        assert (
            cli(*SHORT, "--runs", 1, "--seed", seed, "--out", tmp_path, "--force", "--no-report")
            == 0
        )
        singles.append(summary(tmp_path)["whole"]["position_error"])
    assert len(set(singles)) == 5
    assert summary(tmp_path / "1")["whole"]["position_error"] == pytest.approx(
        np.mean(singles), 1e-12
    )


def test_the_numbers_do_not_depend_on_the_threads_of_blas(tmp_path):
    for threads in "12":
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": threads}
        options = (*SHORT, "--runs", 3, "--compare", "--workers", 1, "--out", tmp_path / threads)
        subprocess.run([*CLI, *map(str, options)], env=environment, check=True)
    assert contents(tmp_path / "1") == contents(tmp_path / "2")


def test_a_covariance_that_is_not_positive_costs_its_own_row():
    covariances = np.array([4.0 * np.eye(6), np.ones((6, 6))])
    nees = error_figures(np.ones((2, 6)), covariances, np.zeros((2, 6)))["nees"]
    assert nees.tolist() == [1.5, np.inf]


def test_misleading_needs_a_claim_of_tracking_and_a_large_nees():
    errors = np.zeros((4, 6))
    errors[:, 0] = np.sqrt([27.8, 28.0, 28.0, np.nan])
    tracking = np.array([True, True, False, True])
    figures = error_figures(errors, np.tile(np.eye(6), (4, 1, 1)), np.zeros((4, 6)), tracking)
    assert_allclose(figures["misleading"], [0.0, 1.0, 0.0, np.nan])


def test_a_confident_wrong_prior_shows_as_misleading(tmp_path, capsys):
    scenario = tmp_path / "confident.yaml"
    scenario.write_text(
        "{duration: 40, score: [0, 40], filter: {initial: "
        "{position: [0, 0, 500.2], position_stddev: 0.001, velocity_stddev: 0.00001}}}"
    )
    assert cli("montecarlo", scenario, "--runs", 1, "--out", tmp_path) == 0
    window, status = summary(tmp_path)["window"], summary(tmp_path)["status"]
    assert window["tracking"] == pytest.approx(status["tracking"] / sum(status.values()))
    assert 0.5 < window["misleading"] <= window["tracking"]
    (run,) = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert float(run["misleading"]) == window["misleading"]
    assert "misleading estimates (%)" in capsys.readouterr().out


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(tmp_path):
    distributed = pytest.importorskip("distributed")
    assert cli(*SHORT, "--runs", 30, "--workers", 1, "--out", tmp_path / "local") == 0
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        victim, killed = cluster.workers[0], []

        def kill_once_busy():
            deadline = time.monotonic() + 120
            while not killed and time.monotonic() < deadline:
                if cluster.scheduler.workers[victim.worker_address].processing:
                    killed.append(victim.pid)
                    os.kill(victim.pid, 9)
                time.sleep(0.005)

        killer = threading.Thread(target=kill_once_busy)
        killer.start()
        address = cluster.scheduler_address
        status = cli(*SHORT, "--runs", 30, "--scheduler", address, "--out", tmp_path / "dask")
        killer.join()
    assert (status, len(killed)) == (0, 1)
    assert contents(tmp_path / "dask") == contents(tmp_path / "local")


def test_the_summary_is_what_the_estimates_say(tmp_path):
    assert cli("simulate", "rbar", "--duration", 700, "--out", tmp_path / "log.csv") == 0
    assert cli("replay", tmp_path / "log.csv", "--out", tmp_path, "--no-report") == 0
    truth = np.loadtxt(tmp_path / "log.csv", delimiter=",", skiprows=1)[631:, -6:]
    rows = np.array(estimates(tmp_path))[631:, 1:-1].astype(float)
    errors, P = rows[:, :6] - truth, np.zeros((len(rows), 6, 6))
    i, j = np.triu_indices(6)
    P[:, i, j] = P[:, j, i] = rows[:, 6:]
    window = summary(tmp_path)["window"]
    assert window["position_error"] == pytest.approx(np.linalg.norm(errors[:, :3], axis=1).mean())
    assert window["nees"] == pytest.approx(
        np.einsum("ni,nij,nj", errors, np.linalg.inv(P), errors) / len(rows)
    )


def test_the_settling_time_is_the_last_time_above_twice_the_mean(rng):
    times = np.arange(1000.0)
    errors, settling = rng.exponential(1.0 + 50.0 / (1.0 + times)), Settling()
    for batch in np.split(np.arange(1000), 10):
        settling.add(times[batch], errors[batch], (0.0, 800.0))
    assert settling.time(2.0) == times[(errors > 4.0) & (times <= 800.0)].max()


def test_outputs_are_never_silently_overwritten(tmp_path, capsys):
    log = tmp_path / "estimates.csv"
    log.write_text("mine")
    for command in (("simulate", "rbar", "--out", log), (*SHORT, "--runs", 1, "--out", tmp_path)):
        assert "exists already" in one_line_error(capsys, cli(*command))
    status = cli("simulate", "rbar", "--out", tmp_path, "--force")
    assert "holds more than a bag" in one_line_error(capsys, status)
    assert log.read_text() == "mine"
    assert cli("simulate", "rbar", "--duration", 5, "--out", log, "--force") == 0
    assert "is the input" in one_line_error(
        capsys, cli("replay", log, "--out", tmp_path, "--force")
    )


def test_a_changed_scenario_is_the_same_as_a_changed_file(tmp_path):
    text = (ROOT / "config" / "scenarios" / "rendezvous.yaml").read_text()
    copy = tmp_path / "rendezvous.yaml"
    copy.write_text(
        text.replace("2.0, stddev: 3.0e-4", "2.0, stddev: 0.002").replace("-3000.0", "-900")
    )
    changes = [
        "--scenario=sensors.camera.bearing.stddev=2e-3",
        "--scenario=chaser.position=-900,0,0",
    ]
    runs = {"file": [copy], "option": ["rendezvous", *changes], "other": ["rendezvous", changes[1]]}
    for name, scenario in runs.items():
        options = (*scenario, "--duration", 20, "--out")
        assert cli("montecarlo", "--runs", 1, "--no-report", *options, tmp_path / name) == 0
        assert cli("simulate", *options, tmp_path / name / "log.csv") == 0
    assert contents(tmp_path / "option") == contents(tmp_path / "file")
    assert estimates(tmp_path / "option") != estimates(tmp_path / "other")


@pytest.mark.parametrize(
    ("option", "name", "has_effect"),
    [
        ("--scenario", "bearing.stddev", False),
        ("--scenario", "range.bias", True),  # the camera has none of its own
        ("--set", "bearing.bias_stddev", False),
        ("--set", "range.bias", True),
    ],
)
def test_a_value_that_every_sensor_overrides_is_named(option, name, has_effect, tmp_path, capsys):
    run = ("montecarlo", "rendezvous", "--runs", 1, "--duration", 10, "--no-report", "--out")
    assert cli(*run, tmp_path / "a") == cli(*run, tmp_path / "b", option, f"{name}=0.01") == 0
    assert (estimates(tmp_path / "a") != estimates(tmp_path / "b")) == has_effect
    printed = "".join(capsys.readouterr())
    assert printed.count("no effect") == printed.count(f"sensors.camera.{name}") == (not has_effect)


def test_a_campaign_prints_each_finding_once(tmp_path, capsys):
    options = ("--runs", 3, "--workers", 1, "--duration", 40, "--no-report", "--out", tmp_path)
    assert cli("montecarlo", "rbar", "--set", "sensor.lever_arm=1,0,0", *options) == 0
    (finding,) = summary(tmp_path)["findings"]
    assert finding["count"] >= 3
    assert capsys.readouterr().err.count(finding["detail"]) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--set histroy=3", "did you mean 'history'"),
        ("--set history", "NAME=VALUE"),
        ("--set initial.position=1,2", "a list of 3 numbers"),
        ("--config papr", "did you mean 'paper'"),
        ("--scenario bearing.stdev=1", "unknown scenario key 'bearing.stdev'; did you mean"),
        ("--scenario bearing.stddev", "--scenario takes NAME=VALUE"),
        ("--scenario bearing.stddev=wide", "as changed: bearing.stddev must be a number"),
        ("--scenario chaser.position=[1,2", "--scenario chaser.position: "),
        ("--scenario sensors.eye.delay=1", "'eye' is not in sensor_names"),
        ("--scenario filter.histroy=3", "did you mean 'history'"),
        ("--scenario duration=3", "cannot both be given"),
        ("--seed -1", "the seed must be from 0"),
        ("--duration nan", "duration must be"),
    ],
)
def test_wrong_options(options, cause, tmp_path, capsys):
    assert cause in one_line_error(capsys, cli(*SHORT, "--out", tmp_path, *options.split()))


@pytest.mark.parametrize(
    ("missing", "command", "advice"),
    [
        ("rclpy", "live rbar", "eqf_relnav[ros]"),
        ("distributed", "montecarlo rbar --scheduler 127.0.0.1:1 --out o", "'distributed>=2024.1'"),
        ("rosbags", "simulate rbar --duration 1 --out bag", "'rosbags>=0.11.6,<0.12'"),
        ("ruamel", "simulate rbar --duration 1 --out bag", "'ruamel.yaml': "),
    ],
)
def test_a_missing_optional_package_is_named(missing, command, advice, tmp_path):
    program = f"import sys, runpy; sys.modules['{missing}'] = None; "
    program += "runpy.run_module('eqf_relnav', run_name='__main__')"
    result = subprocess.run(
        [sys.executable, "-c", program, *command.split()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 2
    assert advice in result.stderr


def test_help_loads_nothing_heavy():
    environment = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    result = subprocess.run(
        [*CLI, "--help"], env=environment, capture_output=True, text=True, check=True
    )
    assert "montecarlo" in result.stdout
    assert not re.search(r"\b(numpy|numba|rclpy|yaml)\b", result.stderr)


def test_an_ascii_locale(tmp_path):
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    command = [*CLI, "montecarlo", "rbar", "--runs", "1", "--duration", "2", "--out", tmp_path]
    assert b"reported position ? (m)" in subprocess.check_output(command, env=environment)
