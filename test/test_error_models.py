"""Each declared error's effect and Jacobian, against the equations written out with SciPy."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from eqf_relnav.common.vectors import E3, IDENTITY, ZERO, Mat3, Vec3
from eqf_relnav.eqf import measure
from eqf_relnav.eqf.chart import in_chart
from eqf_relnav.eqf.innovation import SensorNoise, bearing_innovation, range_innovation
from eqf_relnav.eqf.predict import Leg, flow
from eqf_relnav.eqf.state import Model
from eqf_relnav.eqf.symmetry import Output, State
from eqf_relnav.error_models.anchoring import NO_ANCHOR, Anchor, frame_turn
from eqf_relnav.error_models.blocks import KINDS, NO_SENSOR, Block
from eqf_relnav.error_models.force_errors import FORCE_ERRORS
from eqf_relnav.error_models.kind import SENSOR_TERMS, Conditions
from eqf_relnav.error_models.sensing import Viewpoint
from eqf_relnav.error_models.sensor_errors import SENSOR_ERRORS
from eqf_relnav.orbit.ephemeris import Ephemeris, lvlh_axes, lvlh_ephemeris
from eqf_relnav.orbit.gravity import EARTH
from eqf_relnav.orbit.inertial import coast, ephemeris_of, target_of
from eqf_relnav.orbit.thrust import UNTURNED, ThrustPiece
from support import derivative, flat, vec

MODEL = Model(100.0, *EARTH, 5.0, 0.0, False, 0.0, 1.0, 1.0, 1.0, 1.0)
ORBIT = Vec3(7e6, 0.0, 0.0), Vec3(0.0, 5300.0, 5400.0)
TARGET = lvlh_ephemeris(*ORBIT, E3, EARTH)
SIZES = {"m": 0.05, "rad": 1e-3, "": 1e-3, "s": 0.02, "m/s²": 1e-5, "rad/s": 1e-7, "rad/s²": 1e-10}
each_seed = pytest.mark.parametrize("rng", range(3), indirect=True)


def block_of(kind, time=math.inf):
    sensor = 0 if kind.term in SENSOR_TERMS else NO_SENSOR
    return [Block(KINDS.index(kind), kind.term, sensor, 0, kind.size, 2.0, time)]


def as_mat3(rotation):
    return Mat3(*rotation.as_matrix().ravel().tolist())


def random_motion(rng):
    return State(vec(30 * rng.normal(size=3)), vec(0.3 * rng.normal(size=3)))


@each_seed
@pytest.mark.parametrize("kind", SENSOR_ERRORS, ids=lambda kind: kind.name)
def test_a_sensor_error_enters_the_measurement_as_stated(kind, rng):
    xi, attitude, lever_arm = random_motion(rng), Rotation.random(None, rng), rng.normal(size=3)
    rate, known_delay = 0.02 * rng.normal(size=3), 0.3

    def measured(r, v, b):
        def part(*names):
            return b if kind.name in names else np.zeros(kind.size)

        late = part("sensor.delay")[0]
        then = Rotation.from_rotvec(-late * rate) * attitude
        p = r - (known_delay + late) * v + then.apply(lever_arm) + part("target.offset")
        turn = Rotation.from_rotvec(part("bearing.bias", "bearing.wander") * np.ones(3))
        bearing = turn.apply(then.inv().apply(-p / np.linalg.norm(p)))
        distance = np.linalg.norm(p) * (1 + part("range.scale", "range.wander_fraction")[0])
        return Output(
            vec(attitude.apply(bearing)), distance + part("range.bias", "range.wander")[0]
        )

    b, root = SIZES[kind.stddev.unit] * rng.normal(size=kind.size), rng.normal(size=6 + kind.size)
    root *= np.r_[[0.01] * 6, [SIZES[kind.stddev.unit]] * kind.size]
    # A covariance of rank one shows the Jacobian along `root` in that of the innovations.
    state = in_chart(xi, b, np.outer(root, root), IDENTITY, MODEL.gamma)
    lever = vec(attitude.apply(lever_arm))
    view = Viewpoint(0, as_mat3(attitude), lever, vec(rate), known_delay, ZERO, NO_ANCHOR)

    def innovations(h):
        y = measured(
            np.array(xi.r) + h * root[:3], np.array(xi.v) + h * root[3:6], b + h * root[6:]
        )
        noise = SensorNoise(1e-9, 0.0, 0.0, 1.0)
        m = measure.Measurement(y, noise, view, TARGET, ZERO, np.zeros((0, 0)))
        terms = measure.terms_of(xi, b, m, MODEL, block_of(kind))
        there, _ = measure.at_sensor(state, m, terms, MODEL.gamma)
        seen = measure.sighting(there, m, terms, MODEL)
        return [f(there, seen, MODEL.gamma) for f in (bearing_innovation, range_innovation)]

    for which, at_the_mean in enumerate(innovations(0.0)):
        slope = derivative(lambda h, which=which: innovations(h)[which].miss, 1e-3)
        assert np.linalg.norm(at_the_mean.miss) < 2e-3 * np.linalg.norm(slope) + 1e-6
        predicted = np.reshape(at_the_mean.covariance, (3, 3)) * (1 - at_the_mean.noise_share)
        assert_allclose(predicted, np.outer(slope, slope), atol=0.01 * slope @ slope)


@each_seed
@pytest.mark.parametrize("kind", FORCE_ERRORS, ids=lambda kind: kind.name)
def test_a_force_error_enters_the_prediction_as_stated(kind, rng):
    xi, attitude, thrust = random_motion(rng), Rotation.random(None, rng), 0.01 * rng.normal(size=3)
    xi = xi._replace(r=100.0 * xi.r)
    size = SIZES[kind.stddev.unit] * (1 + 1e4 * (kind.stddev.unit == "m"))
    b, dt = size * rng.normal(size=kind.size), 0.01

    def after(error, blocks):
        """With blocks, the filter applies the error; without, it is put into the inputs."""

        def part(name):
            return error if kind.name == name and not blocks else np.zeros(kind.size)

        turned = Rotation.from_rotvec(part("thrust.pointing") * np.ones(3)).apply(thrust)
        u = (1 + part("thrust.scale")[0]) * attitude.apply(turned) + part("acceleration")
        target = Ephemeris(
            *(vec(np.array(getattr(TARGET, field)) + part(f"ephemeris.{name}"))
              for field, name in (("omega", "omega"), ("alpha", "alpha"), ("r_t", "position"))),
            ZERO,
        )  # fmt: skip
        leg = Leg(target, [ThrustPiece(0.0, dt, vec(u), as_mat3(attitude))], dt, False)
        return flow(xi, error if blocks else np.zeros(0), leg, MODEL, blocks)

    def velocity(error, blocks):
        return np.array(after(error, blocks).xi.v)

    effect = velocity(b, []) - velocity(0 * b, [])
    tolerance = 0.01 * np.linalg.norm(effect)
    assert_allclose(velocity(b, block_of(kind)) - velocity(0 * b, []), effect, atol=tolerance)
    assert_allclose(after(b, block_of(kind)).Phi[3:6, 6:] @ b, effect, atol=tolerance)


def test_an_error_with_a_time_is_gauss_markov():
    kind = FORCE_ERRORS[0]
    end = flow(
        State(E3, ZERO), np.ones(3), Leg(TARGET, [], 20.0, False), MODEL, block_of(kind, 50.0)
    )
    assert_allclose(end.errors, math.exp(-20 / 50))
    assert_allclose((4.0 * end.Phi @ end.Phi.T + end.Q)[6:, 6:], 4.0 * np.eye(3), atol=1e-12)


@each_seed
def test_a_frame_that_hangs_on_the_estimate_follows_it_as_stated(rng):
    xi = State(vec(3e3 * rng.normal(size=3)), vec(rng.normal(size=3)))
    step = np.r_[100 * rng.normal(size=3), 0.1 * rng.normal(size=3)]

    def moved(h):
        return State(xi.r + vec(h * step[:3]), xi.v + vec(h * step[3:]))

    def axes(h):
        return np.reshape(lvlh_axes(*target_of(*ORBIT, *moved(h), EARTH)), (3, 3))

    def after(h):
        target = ephemeris_of(*target_of(*ORBIT, *moved(h), EARTH), EARTH)
        return [
            flow(moved(h), np.zeros(0), Leg(target, [], 1.0, a), MODEL, []) for a in (True, False)
        ]

    at = Conditions(*moved(1), IDENTITY, TARGET, EARTH.mu, UNTURNED, ZERO)
    turn, by_motion = frame_turn(Anchor(True, *xi), at)
    expected = Rotation.from_matrix(axes(0) @ axes(1).T).as_rotvec()
    assert_allclose(turn, expected, atol=0.02 * np.linalg.norm(expected))
    assert_allclose(by_motion @ step, turn)

    anchored, free = after(0)
    gained = derivative(lambda h: after(h)[0].xi.v, 1.0) - free.Phi[3:] @ step
    assert_allclose(
        (anchored.Phi - free.Phi)[3:] @ step, gained, atol=0.01 * np.linalg.norm(gained)
    )


def test_coasting_back_undoes_coasting():
    there = coast(*ORBIT, EARTH, 1000.0)
    assert np.linalg.norm(there[0] - ORBIT[0]) > 1e6
    assert_allclose(flat(coast(*there, EARTH, -1000.0)), flat(ORBIT), atol=1e-2)
