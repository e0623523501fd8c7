"""The filter at one instant, and how it gets to the next."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.belief import Belief
from eqf_relnav.navigation.checks import Measurement
from eqf_relnav.navigation.inputs import NONE
from eqf_relnav.navigation.results import BearingResult, Estimate, Outcome, RangeResult
from eqf_relnav.navigation.series import Attitudes, Series, Thrusts
from eqf_relnav.navigation.track import Observation, Track
from eqf_relnav.navigation.tuning import Tuning
from eqf_relnav.orbit.ephemeris import PackedEphemeris

CARRY_LIMIT = 10  # times max_gap: an ephemeris further off than this is of no use
AFRESH = Belief(prior_spent=True)


class Moment(NamedTuple):
    stamp: int
    belief: Belief
    tuning: Tuning
    last_event: int
    events_done: int = 0
    # The stamp of the ephemeris in force, and that ephemeris carried to this moment.
    carried: tuple[int, PackedEphemeris] | None = None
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

    def ephemeris_at(self, moment: Moment) -> tuple[int, PackedEphemeris] | None:
        """The latest ephemeris, or else the first, carried to the moment."""
        stamps = self.ephemerides.stamps
        if not stamps:
            return None
        index = max(bisect_right(stamps, moment.stamp) - 1, 0)
        source, target = stamps[index], self.ephemerides.values[index]
        age = moment.stamp - source
        if age == 0:
            return source, target
        if moment.carried and moment.carried[0] == source:
            return moment.carried
        if abs(age) > CARRY_LIMIT * moment.tuning.max_gap:
            return None
        try:
            return source, kernels.carry_ephemeris(target, moment.tuning.gravity, age / SECOND)
        except kernels.NUMERICAL_FAILURES:
            return None

    def advanced(self, moment: Moment, stamp: int) -> Moment:
        """The prediction to `stamp`."""
        start, belief, tuning, last_event, done, _, _ = moment
        if stamp == start:
            return moment
        track, doubt = belief.track, belief.doubt
        if stamp - last_event > tuning.max_gap:
            fresh = Belief(prior_spent=belief.prior_spent)
            return Moment(stamp, fresh, tuning, last_event, done)
        if track is None:
            return Moment(stamp, belief, tuning, last_event, done)
        carried = self.ephemeris_at(moment)
        if carried is None:
            return Moment(stamp, AFRESH, tuning, last_event, done)

        thrust, unknown = self.thrusts.table(start, stamp, tuning.thrust_lifetime)
        step = (carried[1], thrust, (stamp - start) / SECOND, tuning.prediction)
        if doubt and doubt.rival:
            try:
                X, Sigma, _ = kernels.advance(doubt.rival.X, doubt.rival.Sigma, *step)
                rival = doubt.rival._replace(X=X, Sigma=Sigma)
            except kernels.NUMERICAL_FAILURES:
                rival = None
            doubt = doubt._replace(rival=rival)
        try:
            X, Sigma, target = kernels.advance(track.X, track.Sigma, *step)
        except kernels.NUMERICAL_FAILURES:
            return Moment(stamp, AFRESH, tuning, last_event, done)
        belief = Belief(Track(X, Sigma, *track[2:]), doubt, *belief[2:])
        return Moment(stamp, belief, tuning, last_event, done, (carried[0], target), unknown)

    def estimate(self, moment: Moment) -> Estimate:
        stamp, tuning, unsupported = moment.stamp, moment.tuning, moment.thrust_unknown
        if tuning.lost_when_stale:
            stamps = self.ephemerides.stamps
            index = bisect_left(stamps, stamp)
            unsupported |= index > 0 and stamp - stamps[index - 1] > tuning.ephemeris_timeout
        return moment.belief.estimate(stamp, tuning, unsupported)

    def measured(
        self, moment: Moment, measurement: Measurement
    ) -> tuple[Belief, BearingResult, RangeResult]:
        """The belief after a measurement taken at this moment."""
        bearing, distance, bearing_stddev, range_stddev, mount = measurement
        stamp, belief, tuning = moment[:3]
        carried = moment.carried or self.ephemeris_at(moment)
        if carried is None:
            return _unused(belief, measurement, Outcome.NO_EPHEMERIS)

        lever_arm, blind = NONE, False
        if mount is not None:
            attitude = self.attitudes.at(stamp)
            if attitude is not None:
                bearing = (attitude @ (mount.rotation @ Vec3(*bearing)))[:]
                lever_arm = (attitude @ mount.lever_arm)[:]
            elif mount.lever_arm == NONE and distance > 0.0:
                bearing, blind = NONE, True  # the range is still good
            else:
                return _unused(belief, measurement, Outcome.NO_ATTITUDE)

        fixed, fraction = (range_stddev, 0.0) if range_stddev else tuning.range_noise
        noise = (bearing_stddev or tuning.bearing_stddev, fixed, fraction)
        seen = Observation(stamp, bearing, distance, lever_arm, noise)
        try:
            result = belief.observe(seen, math.hypot(*carried[1][0]), tuning)
        except kernels.NUMERICAL_FAILURES:
            return _unused(AFRESH, measurement, Outcome.REJECTED)
        return (result[0], BearingResult(Outcome.NO_ATTITUDE), result[2]) if blind else result


def _unused(
    belief: Belief, measurement: Measurement, why: Outcome
) -> tuple[Belief, BearingResult, RangeResult]:
    return (
        belief,
        BearingResult(why if measurement.bearing != NONE else Outcome.NOT_MEASURED),
        RangeResult(why if measurement.range > 0.0 else Outcome.NOT_MEASURED),
    )
