"""Simulated flights with one wiring mistake each, for the tests and benchmarks/integrity.py.

    flight = fly("bearing_reversed", "vbar", seed=0, duration=1800, begin=300, end=1200)
    score = flight.score(flight.navigate(), after=900)

`MISTAKES` has each kind, its topic, and three geometries in which it can be seen. `fly(None, …)`
is the healthy flight.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from eqf_relnav import (
    Attitude,
    Force,
    Health,
    Navigator,
    Range,
    RangeBearing,
    Settings,
    StaticTransform,
    Status,
    TargetEphemeris,
    Thrust,
    Transform,
)
from eqf_relnav.clocks.clocked import ClockedNavigator
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.logs.csv.writer import write_csv_log
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.simulation.truth import Truth

START = 1_800_000_000 * SECOND  # Unix time
MISLEADING_NEES = 27.9
NONE = (0.0, 0.0, 0.0)


def _geometry(guidance, position, velocity):
    return {"chaser.guidance": guidance, "chaser.position": position, "chaser.velocity": velocity}


GEOMETRIES = {
    "rbar": _geometry("line", (0, 0, 500), (0, 0, -0.08)),
    "vbar": _geometry("line", (-450, 0, 0), (0.1, 0, 0)),
    "oblique": _geometry("line", (300, -250, 200), (-0.06, 0.05, -0.03)),
    "ellipse": _geometry("none", (500, 0, 0), (0, 0, -0.249)),
    "tilted": _geometry("none", (-300, 80, 0), (0, 0.1, 0.149)),
    "flyby": _geometry("none", (-600, 50, 150), (0.224, 0, 0)),
    "hold_behind": _geometry("line", (-200.4, 0, 0), NONE),
    "hold_below": _geometry("line", (0, 0, 150.3), NONE),
    "hold_aside": _geometry("line", (100, 60, 40), NONE),
}
THRUSTING, DRIFTING = ("rbar", "vbar", "oblique"), ("ellipse", "tilted", "flyby")
HOLDING, MIXED = ("hold_behind", "hold_below", "hold_aside"), ("rbar", "vbar", "tilted")
SPINNING = {"attitude.period": 1.0, "attitude.spin": (0.002, -0.003, 0.004)}
TWO_SENSORS = {
    "sensor_names": ["camera", "lidar"],
    "sensors.camera.lever_arm": (0.0, 0.0, 0.0),
    "sensors.lidar.lever_arm": (0.0, 0.0, 0.0),
    "sensors.lidar.range.stddev_fraction": 1e-3,
    "attitude.period": 5.0,
}
STATED_ERRORS = {
    "bearing.bias_stddev": 1e-3,
    "bearing.wander_stddev": 3e-3,
    "bearing.wander_time": 60.0,
    "range.bias_stddev": 0.3,
    "range.scale_stddev": 1e-3,
    "range.wander_fraction": 2e-3,
    "range.wander_time": 60.0,
    "sensor.delay_stddev": 0.2,
    "target.offset_stddev": 0.2,
    "acceleration.stddev": 2e-6,
}
_EARTH_RATE, _INCLINATION = 7.292e-5, math.radians(51.6)
_MARS_OVER_EARTH = 0.10745  # of μ
_BURN = (0.002, 0.0, 0.001)  # m/s, in one second
_NOD_AXIS, _NOD_ANGLE, _NOD_PERIOD = np.array((0.6, 0.8, 0.0)), 0.2, 150.0  # rad, s
_BURN_AFTER = 20.0  # s from the mistake's beginning
_CANT, _LEVER_ARM = Rotation.from_rotvec((0.5, -0.9, 0.4)), (0.8, -0.5, 0.3)  # of a mount
_HALF_TURN = Rotation.from_rotvec((0.0, 0.0, math.pi))
_MASS = 140.0  # kg


@dataclass(frozen=True)
class Mistake:
    """`spoil(item, first)` is what is sent in place of an input of type `of`, or None for nothing.

    It may be a list. `first` is the first such input since the mistake began. `scenario` has
    changes that the healthy part of the flight has too, and `rewire(item)` gives what that part
    sends in place of each input.
    """

    topic: str
    of: type
    spoil: Callable
    geometries: tuple[str, ...] = THRUSTING
    scenario: Mapping = field(default_factory=dict)
    in_receive_times: bool = False  # it shows against those, so only in a bag or in the node
    nodding: bool = False  # the body swings to and fro, and the bearings are given in it
    small_burn: bool = False  # the flight has one, which is reported
    rewire: Callable = lambda item: [item]


def _changed(name, change):
    return lambda item, _: item._replace(**{name: change(getattr(item, name))})


def _times(factor):
    return lambda vector: tuple(factor * part for part in vector)


def _in_rtn(vector):
    x, y, z = vector
    return -z, x, -y


def _in_optical_axes(vector):
    forward, left, up = vector
    return -left, -up, forward


def _inverse(quaternion):
    x, y, z, w = quaternion
    return -x, -y, -z, w


def _scalar_first(quaternion):
    x, y, z, w = quaternion
    return w, x, y, z


def _range_in(metres):
    return lambda item, _: item._replace(
        range=item.range / metres, range_stddev=item.range_stddev / metres
    )


def _shifted(seconds):
    return _changed("stamp", lambda stamp: stamp + nanoseconds(seconds))


def _stuck(*names):
    return lambda item, first: item._replace(**{name: getattr(first, name) for name in names})


def _creeping(item, first):
    return item._replace(range=item.range + 0.02 * (item.stamp + SECOND - first.stamp) / SECOND)


def _quantised(item, _):
    return item._replace(range=float(round(item.range)), range_stddev=1.0 / math.sqrt(12.0))


def _first_range_long(item, first):
    return item._replace(range=1.5 * item.range) if item is first else item


def _at_limit(item, _):
    return item._replace(range=100.0, max_range=100.0)


def _earth_fixed_velocity(item, _):
    rate = math.hypot(*item.omega)
    from_node = rate * (item.stamp - START) / SECOND
    along = rate - _EARTH_RATE * math.cos(_INCLINATION)
    across = _EARTH_RATE * math.sin(_INCLINATION) * math.cos(from_node)
    return item._replace(omega=(0.0, -math.hypot(along, across), 0.0))


def _silent_after_the_burn(item, first):
    return item if item.stamp - first.stamp <= nanoseconds(_BURN_AFTER) else None


def _random(item):
    """The same numbers for one input, whatever came before it."""
    return np.random.default_rng([item.stamp, int(1e6 * abs(item[1][0]))])


def _seen_at(item, position, **changes):
    distance = float(np.linalg.norm(position))
    return item._replace(bearing=tuple((position / distance).tolist()), range=distance, **changes)


def _position(item):
    return item.range * np.array(item.bearing)


def with_ghost(item, _=None, offset=(0.01, 0.05, 0.03)):
    """A reflection, as steady as the target, at an `offset` that is a fraction of the range."""
    return [_seen_at(item, _position(item) + item.range * np.array(offset)), item]


def with_clutter(item, _=None):
    """Three false detections, within 0.2 rad and 20% of the range."""
    offsets = item.range * _random(item).uniform(-0.2, 0.2, (3, 3))
    return [*(_seen_at(item, _position(item) + offset) for offset in offsets), item]


def _from_the_mount(item, _=None):
    position = _CANT.apply(_position(item) - _LEVER_ARM, inverse=True)
    return _seen_at(item, position, frame="chaser_sensor")


def _with_mount_on_tf(item):
    if type(item) is Attitude:
        rotation = tuple(_CANT.as_quat().tolist())
        return [item, Transform(item.stamp, _LEVER_ARM, rotation, "chaser_sensor", "chaser_body")]
    return [_from_the_mount(item) if type(item) is RangeBearing else item]


def _wrong_way_round(link, _):
    origin = -_CANT.apply(link.translation, inverse=True)
    return link._replace(translation=tuple(origin.tolist()), rotation=_inverse(link.rotation))


def _in_the_body(item):
    """The simulator's own frame has no mount, which would give a finding from the start."""
    return [item._replace(frame="chaser_body") if type(item) is RangeBearing else item]


def _with_loose_mast(item):
    is_first = type(item) is Attitude and item.stamp == START
    mount = StaticTransform(0, _LEVER_ARM, (0, 0, 0, 1), "chaser_sensor", "mast")
    return [mount, item] if is_first else _in_the_body(item)


def _turned_by(turn):
    return lambda quaternion: tuple((Rotation.from_quat(quaternion) * turn).as_quat().tolist())


def _flipping(item, _):
    flipped = item._replace(quaternion=_turned_by(_HALF_TURN)(item.quaternion))
    return flipped if _random(item).random() < 0.05 else item


def _as_force(item, _):
    return Force(item.stamp, _times(_MASS)(item.acceleration), item.frame)


def _halves(item, _):
    x, y, z = _times(0.5)(item.force)
    return [item._replace(force=(x + cant * y, y - cant * x, z)) for cant in (0.3, -0.3)]


def _half_from_a_thruster(item, _):
    half = item._replace(force=_times(0.5)(item.force))
    return [half, half._replace(frame="thruster")]


def _of_forces(spoil):
    return Mistake("chaser/force", Force, spoil, THRUSTING, SPINNING | {"chaser.mass": _MASS})


def _of_bearings(spoil, geometries=THRUSTING, scenario=None, **more):
    return Mistake("range_bearing", RangeBearing, spoil, geometries, scenario or {}, **more)


def _of_lidar(spoil):
    """The finer of two sensors, which a track follows."""
    return _of_bearings(
        lambda item, first: spoil(item, first) if item.frame == "lidar" else item,
        MIXED,
        TWO_SENSORS,
    )


def _of_ranges(spoil, geometries, scenario=None):
    return Mistake("range", Range, spoil, geometries, {"range.topic": "range", **(scenario or {})})


def _of_attitudes(spoil):
    return Mistake("chaser/attitude", Attitude, spoil, MIXED, SPINNING, rewire=_in_the_body)


def _of_attitude(change):
    return _of_attitudes(_changed("quaternion", change))


def _of_thrust(change):
    return Mistake("chaser/thrust", Thrust, _changed("acceleration", change))


def _of_ephemeris(spoil):
    return Mistake("target/ephemeris", TargetEphemeris, spoil, MIXED)


MISTAKES = {
    "bearing_reversed": _of_bearings(_changed("bearing", _times(-1.0))),
    "bearing_optical": _of_bearings(
        _changed("bearing", _in_optical_axes), MIXED, SPINNING, rewire=_in_the_body
    ),
    "bearing_rtn": _of_bearings(_changed("bearing", _in_rtn), MIXED),
    "quaternion_inverse": _of_attitude(_inverse),
    "quaternion_wxyz": _of_attitude(_scalar_first),
    "thrust_reversed": _of_thrust(_times(-1.0)),
    "thrust_rtn": _of_thrust(_in_rtn),
    "thrust_newtons": _of_thrust(_times(140.0)),
    "thrust_never_zeroed": Mistake(
        "chaser/thrust", Thrust, _silent_after_the_burn, DRIFTING, small_burn=True
    ),
    "range_km": _of_bearings(_range_in(1000.0)),
    "range_feet": _of_bearings(_range_in(0.3048)),
    "stamps_late": _of_bearings(_shifted(5.5), MIXED, nodding=True),
    "bearing_noise_understated": _of_bearings(_changed("bearing_stddev", lambda s: s / 4), MIXED),
    "range_noise_understated": _of_bearings(_changed("range_stddev", lambda s: s / 4), MIXED),
    "stuck_range": _of_bearings(_stuck("range", "range_stddev"), MIXED),
    "stuck_bearing": _of_bearings(_stuck("bearing"), DRIFTING),
    "lidar_creeps": _of_lidar(_creeping),
    "lidar_noise_understated": _of_lidar(_changed("range_stddev", lambda s: s / 4)),
    "quantised_range": _of_bearings(
        _quantised, HOLDING, {"range.stddev": 0.02, "range.stddev_fraction": 0.0}
    ),
    "slow_range_lockout": _of_ranges(_first_range_long, HOLDING, {"range.period": 120.0}),
    "range_at_max": _of_ranges(_at_limit, MIXED),
    "velocity_km_per_s": _of_ephemeris(_changed("omega", _times(1e-3))),
    "earth_fixed_velocity": _of_ephemeris(_earth_fixed_velocity),
    "omega_along_position": _of_ephemeris(_changed("omega", _in_rtn)),
    # The orbit about Mars with the same period, so that the relative motion is the same.
    "another_planet": _of_ephemeris(_changed("position", _times(_MARS_OVER_EARTH ** (1 / 3)))),
    "thrust_on_uptime_clock": Mistake(
        "chaser/thrust", Thrust, _shifted(500.0 - START / SECOND), in_receive_times=True
    ),
    "stamps_18s_off": _of_bearings(_shifted(-18.0), MIXED, in_receive_times=True),
    "mount_assumed": _of_bearings(_from_the_mount, MIXED, SPINNING, rewire=_in_the_body),
    "mount_unchained": _of_bearings(_from_the_mount, MIXED, SPINNING, rewire=_with_loose_mast),
    "transform_inverted": Mistake(
        "/tf", Transform, _wrong_way_round, MIXED, SPINNING, rewire=_with_mount_on_tf
    ),
    "attitude_frozen": _of_attitudes(_stuck("quaternion")),
    "attitude_flips": _of_attitudes(_flipping),
    "attitude_absent": _of_attitudes(lambda *_: None),
    "tracker_axes": _of_attitude(_turned_by(_CANT)),
    "force_without_mass": Mistake("chaser/force", Thrust, _as_force, THRUSTING, SPINNING),
    "forces_at_one_stamp": _of_forces(_halves),
    "thruster_unmounted": _of_forces(_half_from_a_thruster),
    "steady_ghost": _of_bearings(with_ghost, MIXED),
    "false_detections": _of_bearings(with_clutter, MIXED),
}


class Score(NamedTuple):
    """Shares of the estimates."""

    misleading: float
    tracking: float


class Watched(NamedTuple):
    estimates: list
    alerts: list  # the times of the warnings and the refusals
    health: Health  # at the end


@dataclass(frozen=True)
class Flight:
    arrivals: list  # of (receive time, input)
    truth: dict  # (r, v) by the stamp of each measurement
    settings: dict  # what the filter is to be told

    @property
    def inputs(self):
        return [item for _, item in self.arrivals]

    def navigate(self, settings=None, on_warning=lambda _: None):
        """The settled estimates."""
        return self.watch(settings, on_warning).estimates

    def watch(self, settings=None, on_warning=lambda _: None):
        estimates, alerts, received = [], [], START

        def warn(finding):
            alerts.append(estimates[-1].stamp if estimates else START)
            on_warning(finding)

        navigator = Navigator(
            {**self.settings, **(settings or {})},
            on_settled_epoch=lambda epoch: estimates.append(epoch.estimate),
            on_refusal=lambda _: alerts.append(received),
            on_settled_warning=warn,
        )
        for received, item in self.arrivals:  # noqa: B007 (a refusal reads it)
            navigator.add(item)
        navigator.finish()
        return Watched(estimates, alerts, navigator.health())

    def in_a_node(self, settings=None, on_warning=lambda _: None):
        """What a node would publish each second. Unlike a Navigator, it knows the receive times."""
        return self.watch_a_node(settings, on_warning).estimates

    def watch_a_node(self, settings=None, on_warning=lambda _: None):
        estimates, alerts = [], []

        def warn(finding):
            alerts.append(node.now)
            on_warning(finding)

        settings = Settings({**self.settings, **(settings or {})})
        node = ClockedNavigator(
            settings, None, lambda _: alerts.append(node.now), print, on_warning=warn
        )
        for received, together in itertools.groupby(self.arrivals, lambda arrival: arrival[0]):
            for _, item in together:
                node.receive(item, received, (received - START) / SECOND)
            if received % SECOND == 0:
                estimates.append(node.navigator.estimate(received))
        return Watched(estimates, alerts, node.navigator.health())

    def misleading(self, estimates):
        """For each estimate. The truth is taken at its stamp, right or wrong, as a user would."""
        if not estimates:
            return np.zeros(0, dtype=bool)
        known = (np.array(list(self.truth)) - START) / SECOND
        times = (np.array([e.stamp for e in estimates]) - START) / SECOND
        columns = np.array(list(self.truth.values())).T
        truth = np.column_stack([np.interp(times, known, column) for column in columns])
        error = np.array([(*e.position, *e.velocity) for e in estimates]) - truth
        weighted = np.linalg.solve([e.covariance for e in estimates], error[..., None])[..., 0]
        tracking = np.array([e.status == Status.TRACKING for e in estimates])
        return tracking & ((error * weighted).sum(axis=1) > MISLEADING_NEES)

    def score(self, estimates, after=0.0, before=math.inf):
        """Over the seconds from `after` to `before`; zeros if there is no estimate in them."""
        last = max(self.truth)
        chosen = [
            e for e in estimates if after <= (e.stamp - START) / SECOND < before and e.stamp <= last
        ]
        count = max(len(chosen), 1)
        tracking = sum(e.status == Status.TRACKING for e in chosen)
        return Score(float(self.misleading(chosen).sum()) / count, tracking / count)

    def seconds_to_recover(self, estimates, end):
        """From the end of the mistake until it tracks, rightly, for a minute on end."""
        later, since = [e for e in estimates if e.stamp >= START + end * SECOND], None
        for estimate, misleads in zip(later, self.misleading(later), strict=True):
            is_good = estimate.status == Status.TRACKING and not misleads
            since = (since or estimate.stamp) if is_good else None
            if since and estimate.stamp - since >= 60 * SECOND:
                return (since - START) / SECOND - end
        return math.inf

    def write(self, path):
        """As a CSV log, or else as a bag, which keeps the receive times."""
        if path.suffix == ".csv":
            write_csv_log(path, self.inputs, any(type(i) is Attitude for i in self.inputs))
            return path
        from eqf_relnav.logs.bags.writer import BagWriter

        with BagWriter(path) as bag:
            for received, item in self.arrivals:
                bag.write_record(received, item)
        return path


def _with_burn_reported(item, stamp):
    is_burn = type(item) is Thrust and item.stamp == stamp
    return item._replace(acceleration=_BURN) if is_burn else item


def _with_nodding(records):
    """At a steady spin, late stamps would pass for a misalignment."""
    for received, item in records:
        if type(item) is RangeBearing:
            phase = math.tau * (item.stamp - START) / SECOND / _NOD_PERIOD
            body = Rotation.from_rotvec(_NOD_ANGLE * math.sin(phase) * _NOD_AXIS)
            yield received, Attitude(item.stamp, tuple(body.as_quat().tolist()))
            bearing = tuple(body.apply(item.bearing, inverse=True).tolist())
            item = item._replace(bearing=bearing, frame="chaser_body")
        yield received, item


def fly(
    kind, geometry=None, seed=0, duration=1800.0, begin=0.0, end=math.inf, changes=None, rate=1.0
):
    """The mistake lasts from `begin` to `end`, in whole seconds. `changes` are scenario keys.

    The sensors measure at `rate` Hz, but for one whose slowness is part of the mistake.
    """
    mistake = MISTAKES[kind] if kind else Mistake("", type(None), None)
    values = {"duration": duration, **GEOMETRIES[geometry or mistake.geometries[0]]}
    values |= {"bearing.period": 1.0 / rate, "range.period": 1.0 / rate}
    if mistake.small_burn:
        values |= {"burn.time": begin + _BURN_AFTER, "burn.delta_v": _BURN}
    scenario = Scenario("rbar", {**values, **mistake.scenario, **(changes or {})})
    arrivals, truth, first = [], {}, None
    records = SimulatedRun(scenario, seed).records(START)
    for received, item in _with_nodding(records) if mistake.nodding else records:
        if type(item) is Truth:
            truth[item.stamp] = item.state
            continue
        if mistake.small_burn:
            item = _with_burn_reported(item, START + nanoseconds(begin + _BURN_AFTER))
        for sent in mistake.rewire(item):
            if type(sent) is mistake.of and begin <= (sent.stamp - START) / SECOND < end:
                first = first or sent
                sent = mistake.spoil(sent, first) or []
            arrivals += [(received, each) for each in (sent if type(sent) is list else [sent])]
    return Flight(arrivals, truth, scenario.filter_settings(seed))


def run(flight, **settings):
    """The estimates, and the causes of the warnings."""
    warnings = []
    estimates = flight.navigate(settings, on_warning=warnings.append)
    return estimates, [warning.cause for warning in warnings]


def changed(flight, change):
    """`change(item, seconds)` gives the measurements that take the place of one."""
    arrivals = [
        (received, new)
        for received, item in flight.arrivals
        for new in (
            change(item, (item.stamp - START) / SECOND) if type(item) is RangeBearing else [item]
        )
    ]
    return Flight(arrivals, flight.truth, flight.settings)


def two_sensors(duration, fault, changes=None, lidar_fraction=1e-3):
    """`fault(seconds)` is added to the lidar's range."""
    camera = fly(None, "vbar", 0, duration, changes=changes)
    lidar = fly(
        None,
        "vbar",
        1,
        duration,
        changes={"range.stddev_fraction": lidar_fraction, **(changes or {})},
    )
    ranges = {item.stamp: item for item in lidar.inputs if type(item) is RangeBearing}

    def both(item, seconds):
        other = ranges[item.stamp]
        other = other._replace(range=other.range + fault(seconds), frame="lidar")
        return [Attitude(item.stamp, (0, 0, 0, 1)), item._replace(frame="camera"), other]

    mounts = {f"sensors.{name}.lever_arm": (0, 0, 0) for name in ("camera", "lidar")}
    settings = {"sensor_names": ["camera", "lidar"], **mounts}
    return Flight(changed(camera, both).arrivals, camera.truth, settings)
