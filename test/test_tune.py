"""`tune`, and the maximiser under it."""

import numpy as np
import pytest
from beds import on_a_table
from scipy.optimize import approx_fprime

from eqf_relnav import RangeBearing, Settings
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.innovations import Innovations
from eqf_relnav.analysis.likelihood import Likelihood, LinearModel, Sample
from eqf_relnav.analysis.streams import Channel, Quantity
from eqf_relnav.analysis.tuning import tune
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.yaml_files import read_yaml
from eqf_relnav.logs.csv.writer import write_csv_log
from mistakes import START, fly
from support import cli, needs_numba, one_line_error

FINE = {
    "ephemeris.period": 30.0,
    "bearing.distribution": "gaussian",
    "bearing.stddev": 1e-3,
    "range.stddev_fraction": 5e-4,
}


def unstated(inputs):
    return [
        item._replace(bearing_stddev=0.0, range_stddev=0.0) if type(item) is RangeBearing else item
        for item in inputs
    ]


def innovations(residual, variance):
    count = len(residual)
    log_variance, rejected = np.full(count, np.log(variance)), np.zeros(count, dtype=bool)
    nis = residual**2 / variance
    return Innovations(np.arange(count), residual[:, None], log_variance, nis, rejected, 1)


def test_the_gradient_is_that_of_the_cost(rng):
    residual, log_variance = 3.0 * rng.normal(size=(40, 3)), rng.normal(size=40)
    at = Sample(residual, log_variance, rng.integers(1, 3, size=40), [])
    model = LinearModel(at, rng.normal(size=(4, 40, 3)), rng.normal(size=(4, 40)))
    step = 0.1 * rng.normal(size=4)
    numerical = approx_fprime(step, lambda step: model.cost_and_gradient(step)[0], 1e-7)
    assert model.cost_and_gradient(step)[1] == pytest.approx(numerical, rel=1e-3, abs=1e-3)


def test_the_likeliest_stddev_and_its_uncertainty_are_the_textbook_ones(rng):
    draws = np.clip(rng.normal(size=2000), -3.5, 3.5)

    def run(values):
        return {Channel("", Quantity.RANGE): innovations(draws, values["σ"] ** 2)}

    likelihood = Likelihood(lambda values: list(map(run, values)), {"σ": 20.0})
    likelihood.maximise({"σ": (1e-3, 1e3)})
    assert likelihood.values["σ"] == pytest.approx(np.mean(draws**2) ** 0.5, rel=0.005)
    assert likelihood.uncertainties()["σ"] == pytest.approx((2 * len(draws)) ** -0.5, rel=0.01)


def test_whiteness_tells_white_from_correlated(rng):
    draws = rng.normal(size=2001)
    assert innovations(draws, 1.0).whiteness()[1] > 0.001
    correlation, chance = innovations(draws[1:] + draws[:-1], 2.0).whiteness()
    assert (correlation, chance) == pytest.approx((0.5, 0.0), abs=0.06)


@needs_numba
def test_noise_and_wander_are_found_in_spite_of_outliers():
    wander = {"bearing.wander_stddev": 2e-3, "bearing.wander_time": 10.0}
    flight = fly(None, "vbar", 100, 900, changes={**FINE, **wander, "faults.wild_fraction": 0.03})
    tuned = tune(AsRecorded(unstated(flight.inputs), Settings({"range.bias_stddev": 0.3})))
    fits = {fit.name: fit for fit in tuned.fits}
    for name, true in {**wander, "bearing.stddev": 1e-3, "range.stddev_fraction": 5e-4}.items():
        assert fits[name].is_determined
        assert abs(np.log(fits[name].after / true)) < 3.0 * fits[name].uncertainty
    assert not fits["acceleration.stddev"].is_determined
    assert (tuned.settings["acceleration.stddev"], tuned.settings["range.bias_stddev"]) == (0, 0.3)
    bearing = Channel("", Quantity.BEARING)
    assert tuned.before[bearing].whiteness()[1] < 0.001 < tuned.after[bearing].whiteness()[1]
    assert not tuned.margins


@needs_numba
@pytest.mark.long
def test_noise_that_comes_in_spells_is_stated_so_that_the_track_holds():
    quiet, loud = (
        unstated(fly(None, "vbar", 100, 900, changes={**FINE, "bearing.stddev": stddev}).inputs)
        for stddev in (1e-3, 3e-3)
    )
    inputs = [
        during if 500 < (other.stamp - START) / SECOND < 700 else other
        for other, during in zip(quiet, loud, strict=True)
    ]
    tuned = tune(AsRecorded(inputs, Settings()))
    assert list(tuned.margins) == [Channel("", Quantity.BEARING)]
    assert not AsRecorded(inputs, tuned.settings).losses


@needs_numba
@pytest.mark.long
def test_each_named_sensor_has_its_own_noise():
    changes = {
        **FINE,
        "sensor_names": ["camera", "lidar"],
        "attitude.period": 5.0,
        "sensors.lidar.bearing.stddev": 4e-3,
    }
    flight = fly(None, "vbar", 100, 310, changes=changes)
    settings = tune(AsRecorded(unstated(flight.inputs), Settings(flight.settings))).settings
    found = [settings[f"sensors.{name}.bearing.stddev"] for name in ("camera", "lidar")]
    assert found == pytest.approx([1e-3, 4e-3], rel=0.12)
    assert settings["bearing.stddev"] == Settings()["bearing.stddev"]


def test_the_command_writes_a_whole_parameter_file(tmp_path, capsys):
    changes = {**FINE, "bearing.period": 1.5, "range.period": 1.5, "thrust.period": 6.0}
    log = fly(None, "ellipse", 100, 310, changes=changes).write(tmp_path / "log.csv")
    config, out = tmp_path / "config.yaml", tmp_path / "tuned.yaml"
    config.write_text("/**: {ros__parameters: {use_sim_time: true, frames: {body: 'no'}}}")
    arguments = ("tune", log, "--out", out, "--config", config, "--set", "range.bias_stddev=0.3")
    assert cli(*arguments) == 0
    words = " ".join(capsys.readouterr().out.split())
    assert "The bearing messages carry a stddev, which wins" in words
    assert "kept as stated: range.bias_stddev 0.3" in words
    written = read_yaml(out)["/**"]["ros__parameters"]
    unset = {name for name, value in Settings().items() if value in (None, ())}
    assert written.keys() == Settings().keys() - unset | {"use_sim_time"}
    assert Settings.load(out)["frames.body"] == "no"
    assert Settings.load(out)["bearing.stddev"] == pytest.approx(1e-3, rel=0.2)
    assert "exists already" in one_line_error(capsys, cli(*arguments))


@needs_numba
@pytest.mark.long
def test_short_logs_add_up_and_planar_noise_is_that_in_the_plane(tmp_path, capsys):
    logs = [tmp_path / f"{seed}.csv" for seed in range(4)]
    for seed, log in enumerate(logs):
        write_csv_log(log, on_a_table(90, seed)[0], with_attitude=False)
    options = ("--set", "environment=test_bed", "--out", tmp_path / "tuned.yaml")
    assert "the 2 logs together: too short" in one_line_error(
        capsys, cli("tune", *logs[:2], *options)
    )
    assert cli("tune", *logs, *options) == 0
    assert Settings.load(options[-1])["bearing.stddev"] == pytest.approx(0.005, rel=0.12)


@pytest.mark.parametrize(
    ("kind", "duration", "message"),
    [(None, 100, "too short to tune"), ("quaternion_wxyz", 310, "w, x, y, z order")],
)
def test_a_log_that_cannot_be_tuned_gets_no_file(tmp_path, capsys, kind, duration, message):
    log, out = tmp_path / "log.csv", tmp_path / "tuned.yaml"
    write_csv_log(log, fly(kind, "rbar", 100, duration).inputs, with_attitude=bool(kind))
    assert message in one_line_error(capsys, cli("tune", log, "--out", out))
    assert not out.exists()
