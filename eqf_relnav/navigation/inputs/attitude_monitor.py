"""What the attitude's own samples say of it: whether it is stuck, or jumps as no body can turn."""

from __future__ import annotations

import math
from typing import NamedTuple

from eqf_relnav.common.stamps import MAX_STAMP, SECOND
from eqf_relnav.common.vectors import Quaternion
from eqf_relnav.navigation.inputs.attitude_stddev import SplitStddev
from eqf_relnav.navigation.integrity import thresholds

_UNSTATED = SplitStddev()
_STILL: Quaternion = (0.0, 0.0, 0.0, 0.0)


class AttitudeSample(NamedTuple):
    quaternion: Quaternion  # from `frame`
    is_inertial: bool  # to inertial axes; else to the orbital frame
    frame: str  # a sensor's, or empty for the body
    stddev: float  # rad per axis
    after_jump: int = -MAX_STAMP  # the stamp at which a jump that stayed was last taken as true
    lasts: float = math.inf  # s for which it can stand in for samples that have not come


def _step(start: Quaternion, end: Quaternion) -> Quaternion:
    """Twice their difference. For a small turn, its length is the angle."""
    (x, y, z, w), (a, b, c, d) = start, end
    return 2.0 * (a - x), 2.0 * (b - y), 2.0 * (c - z), 2.0 * (d - w)


class AttitudeMonitor(NamedTuple):
    """After one sample. It depends on that sample and the ones before it alone."""

    stamp: int
    sample: AttitudeSample
    trusted: AttitudeSample  # the last sample that is used
    began: int  # stamps: of the first sample, or of the last jump that stayed
    changed: int  # of the last new value that is used
    left_out_since: int | None = None  # where a run that is not used began, if this is in one
    last_jump: int = -MAX_STAMP  # of the last that was left out as a jump
    repeats: int = 0  # counted up to STUCK_REPEATS
    rate: Quaternion | None = None  # 1/s: of the last change, as `_step` gives it
    bend: Quaternion = _STILL  # that rate less the one before
    reversals: int = 0  # of the bend: up by one for each, down for none
    stddev: SplitStddev = _UNSTATED
    pause: int = 0  # ns between the last two samples that are used
    is_after_gap: bool = False  # that pause was far longer than the one before
    bunch_began: int | None = None  # a stamp, if this came in a bunch with the sample before
    bunched_share: float = 0.0

    @classmethod
    def first(
        cls, stamp: int, sample: AttitudeSample, least_stddev: float = math.inf
    ) -> AttitudeMonitor:
        return cls(
            stamp,
            sample,
            sample,
            stamp,
            stamp,
            stddev=SplitStddev(least=least_stddev).after(sample.stddev, 0.0, False),
        )

    @property
    def speed(self) -> float:
        """rad/s, at the last change."""
        return math.hypot(*(self.rate or _STILL))

    @property
    def was_steady(self) -> bool:
        """Its last change was much like the one before, so it was not slowing to a stop."""
        return math.hypot(*self.bend) < 0.2 * self.speed

    @property
    def is_noisy(self) -> bool:
        """So it cannot repeat a value. A simulated attitude can, when the body stops."""
        return self.reversals >= thresholds.NOISY_ATTITUDE

    @property
    def is_stuck(self) -> bool:
        is_long = self.stamp - self.changed >= thresholds.STUCK_ATTITUDE
        return self.is_noisy and is_long and self.repeats >= thresholds.STUCK_REPEATS

    def after(self, stamp: int, sample: AttitudeSample) -> AttitudeMonitor:
        trusted = self.trusted
        if (sample.is_inertial, sample.frame) != (trusted.is_inertial, trusted.frame):
            return AttitudeMonitor.first(stamp, sample)
        if math.dist(sample.quaternion, trusted.quaternion) > math.sqrt(2.0):
            x, y, z, w = sample.quaternion  # the same attitude, the short way round
            sample = sample._replace(quaternion=(-x, -y, -z, -w))
        step = _step(trusted.quaternion, sample.quaternion)
        if step == _STILL:
            return self._repeated(stamp, sample)
        began = self.stamp if self.bunch_began is None else self.bunch_began
        is_in_bunch = stamp - began < thresholds.BUNCH and 10 * (stamp - began) < self.pause
        if (
            is_in_bunch
            and self.left_out_since is None
            and math.hypot(*step) < thresholds.ATTITUDE_JUMP
        ):
            return self._bunched(stamp, sample, began)
        if self._is_a_turn(stamp, sample, step):
            return self._turned(stamp, sample, step)
        since = self.left_out_since if self.last_jump == self.stamp else stamp
        assert since is not None
        # It may as well be the samples before the jump that were wrong.
        if stamp - since >= min(thresholds.JUMP_WAIT, since - self.began):
            trusted = sample._replace(after_jump=stamp)
            stddev = self.stddev.after(sample.stddev, 0.0, False)
            return AttitudeMonitor(
                stamp, sample, trusted, stamp, stamp, last_jump=stamp, stddev=stddev
            )
        return self._replace(
            stamp=stamp, sample=sample, left_out_since=since, last_jump=stamp, bunch_began=None
        )

    def _bunched(self, stamp: int, sample: AttitudeSample, began: int) -> AttitudeMonitor:
        """They were stamped as they arrived, so the last of a bunch is nearest to its stamp."""
        share = self.bunched_share + (1.0 - self.bunched_share) / thresholds.LONG_MEAN
        trusted = AttitudeSample(*sample[:4], *self.trusted[4:])
        new = self._replace(stamp=stamp, sample=sample, trusted=trusted, changed=stamp, repeats=0)
        return new._replace(bunch_began=began, bunched_share=share)

    def _repeated(self, stamp: int, sample: AttitudeSample) -> AttitudeMonitor:
        since = self.changed if self.is_noisy else None
        repeats = min(self.repeats + 1, thresholds.STUCK_REPEATS)
        trusted, rate = self.trusted._replace(lasts=math.inf), self.rate or _STILL
        new = self._replace(stamp=stamp, sample=sample, trusted=trusted)
        new = new._replace(stddev=self.stddev.after(sample.stddev, 0.0, False), is_after_gap=False)
        return new._replace(left_out_since=since, repeats=repeats, rate=rate, bunch_began=None)

    def _is_a_turn(self, stamp: int, sample: AttitudeSample, step: Quaternion) -> bool:
        if self.rate is None or (self.repeats and self.is_noisy):
            return True  # nothing tells how the body has been turning
        seconds, since_change = (stamp - self.stamp) / SECOND, (stamp - self.changed) / SECOND
        slack = thresholds.ATTITUDE_JUMP + 10.0 * sample.stddev
        slack += 0.5 * thresholds.ANGULAR_ACCELERATION * seconds**2
        speed = thresholds.RATE_MARGIN * self.speed
        is_in_reach = math.hypot(*step) <= slack + speed * since_change
        if self.left_out_since is None:
            return is_in_reach
        # Either it jumps back, or it goes on as it jumped: then a turn began at once.
        jump = _step(self.trusted.quaternion, self.sample.quaternion)
        further = math.dist(step, jump)
        goes_on = math.dist(step, [2.0 * part for part in jump]) < 0.5 * math.hypot(*jump)
        return goes_on or (is_in_reach and further > thresholds.ATTITUDE_JUMP + speed * seconds)

    def _turned(self, stamp: int, sample: AttitudeSample, step: Quaternion) -> AttitudeMonitor:
        pause = stamp - (self.stamp if self.left_out_since is None else self.changed)
        seconds = pause / SECOND
        (x, y, z, w), (a, b, c, d) = step, self.rate or _STILL
        rate = x / seconds, y / seconds, z / seconds, w / seconds
        bend = rate[0] - a, rate[1] - b, rate[2] - c, rate[3] - d
        # White noise bends the path to and fro, where a manoeuvre bends it one way for a while.
        is_reversed = math.dist(bend, self.bend) > math.hypot(*bend, *self.bend)
        zigzag = math.hypot(*bend) * seconds
        is_noise = is_reversed and zigzag > thresholds.ATTITUDE_NOISE
        reversals = 0 if self.repeats else self.reversals + (1 if is_noise else -1)
        reversals = min(max(reversals, 0), 2 * thresholds.NOISY_ATTITUDE)
        harmless = thresholds.HELD_ATTITUDE / max(math.hypot(*rate), 1e-12)
        lasts = max(harmless, thresholds.SILENT_PERIODS * seconds, thresholds.LATENCY / SECOND)
        trusted = AttitudeSample(*sample[:4], self.trusted.after_jump, lasts)
        when = self.began, stamp, None, self.last_jump
        is_gap = pause > thresholds.SHORTEST_GAP and pause > thresholds.GAP_PERIODS * self.pause > 0
        stddev = self.stddev.after(sample.stddev, zigzag, is_gap)
        share = self.bunched_share * (1.0 - 1.0 / thresholds.LONG_MEAN)
        spacing = pause, is_gap, None, share
        return AttitudeMonitor(
            stamp, sample, trusted, *when, 0, rate, bend, reversals, stddev, *spacing
        )
