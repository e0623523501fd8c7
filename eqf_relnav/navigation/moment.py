"""The filter at one instant, and how it gets to the next."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from dataclasses import dataclass

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.belief import Belief
from eqf_relnav.navigation.checks import Measurement
from eqf_relnav.navigation.inputs import NONE
from eqf_relnav.navigation.results import Estimate, Outcome, Report, plain_report
from eqf_relnav.navigation.series import Attitudes, Series, Thrusts
from eqf_relnav.navigation.starts import Observation
from eqf_relnav.navigation.tuning import Tuning
from eqf_relnav.orbit.ephemeris import PackedEphemeris

CARRY_LIMIT = 10  # times max_gap: an ephemeris further off than this is of no use


@dataclass(slots=True)
class Moment:
    """Changed only by the event that it was made for."""

    stamp: int
    belief: Belief
    tuning: Tuning
    last_event: int
    events_done: int = 0
    target: PackedEphemeris | None = None  # carried to this moment
    target_stamp: int = 0  # of the ephemeris that it was carried from
    thrust_unknown: bool = False


class Surroundings:
    """The inputs that hold between measurements, and the filter's steps through them."""

    def __init__(self, attitude_max_gap: int) -> None:
        self.ephemerides: Series[PackedEphemeris] = Series()
        self.attitudes = Attitudes(attitude_max_gap)
        self.thrusts = Thrusts(self.attitudes)

    def forget_before(self, stamp: int) -> None:
        for series in (self.ephemerides, self.attitudes, self.thrusts):
            series.forget_before(stamp)

    def _target_at(self, moment: Moment) -> tuple[PackedEphemeris | None, int]:
        """The latest ephemeris, or else the first, carried to the moment; and its stamp."""
        stamps = self.ephemerides.stamps
        if not stamps:
            return None, 0
        index = (bisect_right(stamps, moment.stamp) or 1) - 1
        source, target = stamps[index], self.ephemerides.values[index]
        if source == moment.stamp:
            return target, source
        if moment.target and moment.target_stamp == source:
            return moment.target, source
        age = moment.stamp - source
        if abs(age) > CARRY_LIMIT * moment.tuning.max_gap:
            return None, 0
        try:
            return kernels.carry_ephemeris(target, age / SECOND, moment.tuning.packed), source
        except kernels.NUMERICAL_FAILURES:
            return None, 0

    def advanced(self, moment: Moment, stamp: int) -> Moment:
        """A new moment, predicted to `stamp`."""
        belief, tuning, start = moment.belief, moment.tuning, moment.stamp
        track, doubt = belief.track, belief.doubt
        target, source, unknown = moment.target, moment.target_stamp, moment.thrust_unknown
        if stamp - moment.last_event > tuning.max_gap:
            belief, target, unknown = Belief(prior_spent=belief.prior_spent), None, False
            track = doubt = None
        elif stamp != start and track is None:
            target, unknown = None, False
        elif stamp != start:
            target, source = self._target_at(moment)
            thrust, unknown = self.thrusts.table(start, stamp, tuning.thrust_lifetime)
            duration = (stamp - start) / SECOND
            try:
                if target is None:
                    raise ValueError("no ephemeris")
                if doubt is not None and doubt.rival is not None:
                    rival = kernels.advance(doubt.rival, target, thrust, duration, tuning.packed)
                    doubt = doubt._replace(rival=rival[0])
                track, target = kernels.advance(track, target, thrust, duration, tuning.packed)
            except kernels.NUMERICAL_FAILURES:
                belief, track, doubt, target = Belief(prior_spent=True), None, None, None
        belief, done = belief.with_tracks(track, doubt), moment.events_done
        return Moment(stamp, belief, tuning, moment.last_event, done, target, source, unknown)

    def estimate(self, moment: Moment) -> Estimate:
        stamp, tuning, unsupported = moment.stamp, moment.tuning, moment.thrust_unknown
        if tuning.lost_when_stale:
            stamps = self.ephemerides.stamps
            index = bisect_left(stamps, stamp)
            unsupported |= index > 0 and stamp - stamps[index - 1] > tuning.ephemeris_timeout
        return moment.belief.estimate(stamp, tuning, unsupported)

    def measure(self, moment: Moment, measurement: Measurement) -> Report:
        """Change a new moment by a measurement taken then."""
        bearing, distance, bearing_stddev, range_stddev, mount = measurement
        has_bearing, tuning = bearing is not NONE, moment.tuning
        target = moment.target or self._target_at(moment)[0]
        if target is None:
            return _unused(measurement, Outcome.NO_EPHEMERIS)

        lever_arm, blind = NONE, False
        if mount is not None:
            attitude = self.attitudes.at(moment.stamp)
            if attitude is not None:
                bearing = (attitude @ (mount.rotation @ Vec3(*bearing)))[:]
                lever_arm = (attitude @ mount.lever_arm)[:]
            elif mount.lever_arm == NONE and distance > 0.0:
                bearing, has_bearing, blind = NONE, False, True  # the range is still good
            elif has_bearing or distance > 0.0:
                return _unused(measurement, Outcome.NO_ATTITUDE)

        fixed, fraction = (range_stddev, 0.0) if range_stddev else tuning.range_noise
        angle = bearing_stddev or tuning.bearing_stddev
        numbers = (*bearing, distance, *lever_arm, angle, fixed, fraction)
        try:
            seen = Observation(moment.stamp, has_bearing, distance, numbers)
            report = moment.belief.observe(seen, target, tuning)
        except kernels.NUMERICAL_FAILURES:
            moment.belief = Belief(prior_spent=True)
            return _unused(measurement, Outcome.REJECTED)
        return (Outcome.NO_ATTITUDE, *report[1:]) if blind else report


def _unused(measurement: Measurement, why: Outcome) -> Report:
    bearing, distance = measurement[:2]
    return plain_report(why * (bearing is not NONE), why * (distance > 0.0))
