"""The simulator's errors against their definitions, read back from its messages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from eqf_relnav import InputError, Range, RangeBearing, Settings, TargetEphemeris, Thrust
from eqf_relnav.orbit.gravity import EARTH_MU, EARTH_RADIUS
from eqf_relnav.simulation.run import START, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from support import S

NO_NOISE = {"bearing.stddev": 1e-9, "range.stddev_fraction": 1e-12}
SIZES = {
    "bearing.bias_stddev": 0.02,
    "bearing.wander_stddev": 0.01,
    "range.bias_stddev": 3.0,
    "range.scale_stddev": 0.03,
    "range.wander_stddev": 2.0,
    "range.wander_fraction": 0.01,
    "sensor.delay_stddev": 0.3,
    "target.offset_stddev": 1.5,
}
TIMES = {"bearing.wander_time": 4.0, "range.wander_time": 9.0, "target.offset_time": 6.0}


def flown(name, changes, seed=0):
    return SimulatedRun(Scenario(name, {"duration": 40, **changes}), seed)


def sent(run, kind):
    return [record for _, record in run.records() if isinstance(record, kind)]


def row_of(run, message):
    return np.searchsorted(run.offsets, message.stamp - START)


def vector_error(errors, name, row):
    return np.array([errors[f"{name}.{axis}"][row] for axis in "xyz"])


@pytest.mark.parametrize("known_delay", [2.0, -2.0])
@pytest.mark.parametrize("sensor", ["", "camera"])
def test_measurements_follow_their_equations(sensor, known_delay):
    known = {"range.bias": 4.0, "range.scale": -0.1, "sensor.delay": known_delay}
    mount = {"sensor.rotation": (0.5, -0.5, 0.5, 0.5), "sensor.lever_arm": (2.0, -1.0, 3.0)}
    drift = {"chaser.velocity": (3.0, -2.0, 1.0), "chaser.guidance": "none"}
    changes = {**NO_NOISE, **SIZES, **TIMES, **known, **mount, **drift, "sensor_names": [sensor]}
    run = flown("body_frame", changes)
    prefix = f"sensors.{sensor}." if sensor else ""
    errors = {name.removeprefix(prefix): values for name, values in run.true_errors().items()}
    delay = known_delay + errors["delay" if sensor else "sensor.delay"][0]
    messages = sent(run, RangeBearing)[3:-3]
    assert {message.frame for message in messages} == {sensor or "chaser_sensor"}

    # A second flight, with rows at the very times at which the measurements were taken.
    exact = flown("body_frame", {**drift, "range.offset": -delay % 1.0})
    for message in messages:
        row, taken = row_of(run, message), (message.stamp - START) / S - delay
        body = Rotation.from_rotvec(taken * np.array(run.scenario["attitude.spin"]))
        r = exact.flight.r[np.argmin(abs(exact.times - taken))]
        p = r + body.apply(mount["sensor.lever_arm"]) + vector_error(errors, "target.offset", row)
        turn = sum(vector_error(errors, f"bearing.{part}", row) for part in ("bias", "wander"))
        axes = body * Rotation.from_quat(mount["sensor.rotation"])
        bearing = (Rotation.from_rotvec(turn) * axes.inv()).apply(-p / np.linalg.norm(p))
        scale = 0.9 + errors["range.scale"][row] + errors["range.wander_fraction"][row]
        bias = 4.0 + errors["range.bias"][row] + errors["range.wander"][row]
        assert_allclose(message.bearing, bearing, atol=1e-8)
        assert message.range == pytest.approx(np.linalg.norm(p) * scale + bias, abs=1e-6)


def test_thrust_and_ephemeris_errors_follow_their_equations():
    spin = np.array([0.02, -0.03, 0.05])
    run = flown("uncertain_inputs", {"attitude.period": 1.0, "attitude.spin": spin})
    errors = run.true_errors()
    for message in sent(run, Thrust):
        row = row_of(run, message)
        body = Rotation.from_rotvec(run.times[row] * spin)
        pointing = Rotation.from_rotvec(vector_error(errors, "thrust.pointing", row))
        true = (1.0 + errors["thrust.scale"][row]) * (body * pointing).apply(message.acceleration)
        assert_allclose(true, run.flight.thrust[row], atol=1e-15)
    first, flight = sent(run, TargetEphemeris)[0], run.flight
    for name, true in (("omega", flight.omega), ("alpha", flight.alpha), ("position", flight.r_t)):
        error = vector_error(errors, f"ephemeris.{name}", 0)
        assert_allclose(true[0] - getattr(first, name), error, rtol=1e-6)


def test_errors_have_the_stated_sizes_and_times():
    force = {"acceleration.stddev": 1e-5, "acceleration.correlation_time": 5.0}
    # Rows at uneven times, of which 0 and 4 s are compared.
    scenario = Scenario("body_frame", {"duration": 4, **SIZES, **TIMES, **force})
    runs = [SimulatedRun(scenario, seed) for seed in range(400)]
    rows, errors = np.searchsorted(runs[0].times, (0.0, 4.0)), [run.true_errors() for run in runs]
    for name, stddev, time in [
        ("bearing.bias.x", 0.02, np.inf),
        ("bearing.wander.y", 0.01, 4.0),
        ("range.bias", 3.0, np.inf),
        ("range.scale", 0.03, np.inf),
        ("range.wander", 2.0, 9.0),
        ("range.wander_fraction", 0.01, 9.0),
        ("sensor.delay", 0.3, np.inf),
        ("target.offset.z", 1.5, 6.0),
        ("acceleration.x", 1e-5, 5.0),
    ]:
        samples = np.array([run[name][rows] for run in errors]).T
        assert_allclose(samples.std(axis=1), stddev, rtol=0.12, err_msg=name)
        assert np.corrcoef(samples)[0, 1] == pytest.approx(np.exp(-4.0 / time), abs=0.12), name


def test_drag_and_a_stray_acceleration_move_the_chaser():
    low = {"orbit.perigee_altitude": 4e5, "orbit.inclination_deg": 0.0, "duration": 10}
    calm = flown("circumnavigation", low)
    dragged = flown("circumnavigation", {**low, "drag.density": 3e-12})
    radius = EARTH_RADIUS + 4e5
    airspeed = np.sqrt(EARTH_MU / radius) - 7.292e-5 * radius
    expected = -0.5 * 1.4 * 3e-12 * (0.03 - 0.01) * airspeed**2  # at noon
    assert_allclose(dragged.true_errors()["acceleration.x"], expected, rtol=1e-3)
    for run in (dragged, flown("circumnavigation", {**low, "acceleration.stddev": 1e-5})):
        gained, acceleration = run.flight.v[-1] - calm.flight.v[-1], run.flight.acceleration[0]
        assert np.linalg.norm(gained / 10 - acceleration) < 0.02 * np.linalg.norm(acceleration)


def test_each_sensor_has_its_own_rate_limits_and_errors():
    changes = {
        "sensor_names": ["a", "b"],
        "range.bias_stddev": 1.0,
        "sensors.a.bearing.period": 4.0,
        "sensors.a.range.period": 0.0,
        "sensors.b.bearing.period": 0.0,
        "sensors.b.range.topic": "range",
        "sensors.b.active": (10.0, 30.0),
        "sensors.b.working_range": (0.0, 450.5),
        "sensors.b.lever_arm": (0.0, 0.0, 0.0),
        "chaser.velocity": (0.0, 0.0, -2.5),
    }
    run = flown("body_frame", changes)
    assert [(m.frame, m.stamp - START) for m in sent(run, RangeBearing)] == [
        ("a", second * S) for second in range(0, 41, 4)
    ]
    assert [(m.frame, m.stamp - START, m.range > 0.0) for m in sent(run, Range)] == [
        ("b", second * S, second >= 20) for second in range(10, 31)
    ]
    errors, told = run.true_errors(), Settings(run.scenario.filter_settings(0))
    assert errors["sensors.a.range.bias"][0] != errors["sensors.b.range.bias"][0]
    assert [told.of_sensor(name, "range.bias_stddev") for name in told.sensors] == [0.0, 1.0, 1.0]


def test_rendezvous_hands_over_and_reaches_contact():
    run = SimulatedRun(Scenario("rendezvous"), 0)
    camera, lidar = (run.times[sensor.ranges.good > 0.0] for sensor in run.sensors)
    assert camera[0] < 5.0 and lidar[0] + 600.0 < camera[-1] < lidar[-1] - 600.0
    assert (np.diff(camera).max(), np.diff(lidar).max()) == (2.0, 1.0)  # never out of view
    assert_allclose(run.truth.state[-1], (-3.0, 0.0, 0.0, 0.05, 0.0, 0.0), atol=0.02)
    assert np.mean(run.flight.thrust[run.times < 3700.0].any(axis=1)) < 0.15  # hops are free arcs


@pytest.mark.parametrize("sensor", ["camera", "lidar"])
def test_the_presets_agree_with_each_other_and_with_rendezvous(sensor):
    alone, both = Settings.load(sensor), Settings.load("camera_lidar")
    scenario = Scenario("rendezvous").values.of_sensor(sensor)
    for name in (*SIZES, *TIMES, "bearing.stddev", "range.stddev", "range.stddev_fraction"):
        assert alone[name] == both.of_sensor(sensor, name) == scenario[name], name


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors.radar.delay": 1}, "the sensor 'radar' is not in sensor_names"),
        ({"sensors.lidar.range.perod": 1}, "did you mean 'sensors.lidar.range.period'"),
        ({"sensors.lidar.range.wander_time": 0}, "needs sensors.lidar.range.wander_time"),
        ({"sensors.lidar.active": (9, 1)}, "sensors.lidar.active must give the lower value first"),
        ({"sensors.lidar.rotation": (0, 0, 0, 0)}, "must be a unit quaternion"),
        ({"attitude.period": 0}, "sensor_names needs attitude.period"),
        ({"hops.duration": 3000}, "hops.duration must be under half an orbit"),
    ],
)
def test_a_bad_scenario_names_its_fault(changes, message):
    with pytest.raises(InputError, match=message):
        Scenario("rendezvous", changes)
