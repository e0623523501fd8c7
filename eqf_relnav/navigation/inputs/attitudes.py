"""The chaser's attitude as a function of time."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left, bisect_right

from eqf_relnav.common.rotations import quaternion_matrix, slerp, turn_of
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Mat3, Vec3, norm, transpose
from eqf_relnav.navigation.inputs.attitude_monitor import AttitudeMonitor, AttitudeSample
from eqf_relnav.navigation.inputs.mounts import Mounts
from eqf_relnav.navigation.inputs.orbits import OrbitalFrame
from eqf_relnav.navigation.inputs.series import Samples, Series
from eqf_relnav.navigation.inputs.transform_tree import NoTransform

RATE_BASELINE = 2 * SECOND  # long enough that the attitude's noise does not pass for a turn
FEWEST_FOR_A_RATE, _MOST_FOR_A_RATE = 6, 12  # samples

_BASELINES = (0.125, 0.5, 1.0)  # shares of a gap, over which the rate before it is taken
_UNSHAPED = 0.3  # of the error in a gap, what does not follow a parabola

NO_SAMPLE = AttitudeSample((0.0, 0.0, 0.0, 1.0), False, "", 0.0)


def _can_be_joined(a: AttitudeSample, b: AttitudeSample) -> bool:
    return (a.is_inertial, a.frame, a.after_jump) == (b.is_inertial, b.frame, b.after_jump)


class Attitudes(Samples[AttitudeSample]):
    """The samples that are used. `monitors` has one for each that came."""

    def __init__(self, max_gap: int, mounts: Mounts) -> None:
        super().__init__(max_gap)
        self._mounts = mounts
        self.monitors: Series[AttitudeMonitor] = Series()
        self.has_inertial = False  # whether any has been
        self.saved_stddev = math.inf  # the least that was stated before a restart
        self._has_bunches = self._has_gaps = False

    def add(self, stamp: int, sample: AttitudeSample) -> tuple[int, int]:
        """Returns the stamps, both included, whose attitude has changed. Raises Refused."""
        index = self.monitors.insert(stamp, AttitudeMonitor.first(stamp, sample))
        self.has_inertial |= sample.is_inertial
        return self._judge_from(index, stamp)

    def take_back(self, stamp: int) -> tuple[int, int]:
        """As `add`."""
        self.monitors.remove(stamp)
        self.remove(stamp)
        return self._judge_from(bisect_left(self.monitors.stamps, stamp), stamp)

    def _judge_from(self, first: int, stamp: int) -> tuple[int, int]:
        monitors, last, earliest = self.monitors.values, stamp, stamp
        for index in range(first, len(monitors)):
            last, sample = monitors[index][:2]
            if index:
                monitor = monitors[index - 1].after(last, sample)
            else:
                monitor = AttitudeMonitor.first(last, sample, self.saved_stddev)
            if index > first and monitor == monitors[index]:
                break
            monitors[index] = monitor
            self._use(monitor, monitor.left_out_since is None)
            self._has_gaps |= monitor.is_after_gap
            self._has_bunches |= monitor.bunch_began is not None
        if self._has_bunches:  # of which only the last sample is used
            earliest = self.monitors.stamps[max(first - 1, 0)] if monitors else stamp
            changed = monitors[max(first - 1, 0) : bisect_right(self.monitors.stamps, last) + 1]
            for monitor, following in itertools.pairwise(changed):
                self._use(monitor, monitor.left_out_since is None and following.bunch_began is None)
        return self.reach_of(min(earliest, stamp))[0], last + self.max_gap

    def _use(self, monitor: AttitudeMonitor, is_used: bool) -> None:
        if self.has(monitor.stamp):
            self.remove(monitor.stamp)
        if is_used:
            self.insert(monitor.stamp, monitor.trusted)

    def forget_before(self, stamp: int) -> None:
        """A gap that has yet to end is judged by the samples of as long before it."""
        if (kept := bisect_left(self.stamps, stamp - 2 * self.max_gap) - FEWEST_FOR_A_RATE) > 0:
            super().forget_before(self.stamps[kept])
        self.monitors.forget_before(stamp)

    def stddevs(self, stamp: int) -> tuple[float, float]:
        """The σ of the white noise and of the passing error, in rad per axis."""
        monitor = self.monitor_at(stamp)
        white, passing, *_ = monitor.stddev if monitor else (0.0, 0.0)
        if self._has_gaps and (of_gap := self._gap_stddev(stamp)):
            return math.hypot(white, _UNSHAPED * of_gap), math.hypot(passing, of_gap)
        return white, passing

    def renewal(self, start: int, end: int) -> float:
        """Of the passing error, from one stamp to a later one."""
        earlier, later = self.monitor_at(start), self.monitor_at(end)
        return abs(later.stddev.renewal - earlier.stddev.renewal) if earlier and later else 0.0

    def _gap_stddev(self, stamp: int) -> float:
        """A rate that changes steadily takes the body off the straight path by a parabola.

        Its height is told by how far the rate over the gap is from those just before it.
        """
        after = bisect_left(self.stamps, stamp)
        monitor = self.monitor_at(self.stamps[after]) if 0 < after < len(self.stamps) else None
        if not (monitor and monitor.is_after_gap):
            return 0.0
        start, end = self.stamps[after - 1], self.stamps[after]
        gap, height = end - start, 0.0
        for share in _BASELINES:
            given = [
                self.as_given(then, False) for then in (start - round(share * gap), start, end)
            ]
            earlier, first, last = (each and each[0] for each in given)
            if earlier and first and last:
                before = turn_of(first @ transpose(earlier))
                across = turn_of(last @ transpose(first))
                height = max(height, norm(across - before / share) / (4.0 + 4.0 * share))
        return height * 4.0 * (stamp - start) * (end - stamp) / gap**2

    def monitor_at(self, stamp: int) -> AttitudeMonitor | None:
        _, monitor = self.monitors.in_force(stamp) or (stamp, None)
        return monitor

    def has_kept(self, since: int, stamp: int) -> bool:
        """Whether at `stamp` it still has the value that it took at `since`."""
        monitor = self.monitor_at(stamp)
        return monitor is not None and monitor.changed == since

    def as_given(self, stamp: int, hold: bool) -> tuple[Mat3, bool] | None:
        """Interpolated, or with `hold` a recent one failing that; and whether it is inertial."""
        match self.around(stamp):
            case a, b, fraction if _can_be_joined(a, b):
                return self._of_body(slerp(a.quaternion, b.quaternion, fraction), a, stamp)
        since, latest = (hold and self.in_force(stamp)) or (stamp, None)
        if latest is None or stamp - since > min(self.max_gap, latest.lasts * SECOND):
            return None
        return self._of_body(quaternion_matrix(latest.quaternion), latest, since)

    def _of_body(self, given: Mat3, sample: AttitudeSample, stamp: int) -> tuple[Mat3, bool] | None:
        if not sample.frame:
            return given, sample.is_inertial
        try:
            mount = self._mounts.at(sample.frame, stamp)
        except NoTransform:
            return None
        return given @ transpose(mount.rotation), sample.is_inertial

    def at(self, stamp: int, frame: OrbitalFrame, hold: bool = False) -> Mat3 | None:
        """From the body to the orbital frame."""
        return self.in_orbital_axes(self.as_given(stamp, hold), stamp, frame)

    @staticmethod
    def in_orbital_axes(
        given: tuple[Mat3, bool] | None, stamp: int, frame: OrbitalFrame
    ) -> Mat3 | None:
        attitude, is_inertial = given or (None, False)
        if attitude is None or not is_inertial:
            return attitude
        axes = frame.axes_at(stamp)
        return axes and axes @ attitude

    def latest(self, stamp: int) -> AttitudeSample:
        """The last sample up to a stamp, if there is one."""
        _, sample = self.in_force(stamp) or (stamp, NO_SAMPLE)
        return sample

    def rate_before(self, stamp: int, attitude: Mat3, frame: OrbitalFrame) -> Vec3 | None:
        """The body's rate in the orbital frame (rad/s, orbital axes), given its attitude then."""
        since = max(stamp - RATE_BASELINE, self.stamps[0])
        earlier = self.at(since, frame) if since < stamp else None
        if earlier is None:
            return None
        return turn_of(attitude @ transpose(earlier)) / ((stamp - since) / SECOND)

    def is_recent(self, stamp: int) -> bool:
        """Whether there is a sample in the `max_gap` up to a stamp."""
        return self.next_from(stamp - self.max_gap) <= stamp

    def recent(self, stamp: int) -> list[int]:
        """The stamps of some samples up to a stamp, in order, with no gap or jump since the first.

        They are spread over RATE_BASELINE, or over longer where that has too few.
        """
        stamps, values, end = self.stamps, self.values, bisect_right(self.stamps, stamp)
        if not end:
            return []
        count = max(end - bisect_left(stamps, stamps[end - 1] - RATE_BASELINE), FEWEST_FOR_A_RATE)
        chosen = [stamp]
        for index in range(end - 1, max(end - 1 - count, -1), -math.ceil(count / _MOST_FOR_A_RATE)):
            is_joined = _can_be_joined(values[index], values[end - 1])
            if chosen[-1] - stamps[index] > self.max_gap or not is_joined:
                break
            chosen.append(stamps[index])
        return chosen[:0:-1]

    def stamps_between(self, start: int, end: int, spacing: int = 0) -> list[int]:
        """Those that are needed so that no more than `spacing` is passed over."""
        stamps = self.stamps[bisect_right(self.stamps, start) : bisect_left(self.stamps, end)]
        kept = [start]
        for stamp, following in itertools.pairwise([*stamps, end]):
            if following - kept[-1] > spacing:
                kept.append(stamp)
        return kept[1:]
