"""What a channel's own readings say of it: its rate, and whether a reading is news.

A repeated reading shares its error with the one before, so averaging the two gains nothing.
"""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass
from operator import attrgetter

from eqf_relnav.measurements.channel import Channel, Observation, Values
from eqf_relnav.navigation.integrity import thresholds

_MEMORY = 10  # changes of value
_FINEST_ROUNDING = 0.1  # of the stated σ; finer steps cannot hide the noise
_SINGLE_PRECISION = 2.0**-23  # in which a message may hold a reading


class Evidence(enum.Enum):
    NEW = "is fused"
    # Rounded or noise-free. However often it comes, it bounds the state as one reading does.
    BOUND = "is fused only where the estimate is less sure than the reading"
    REPEAT = "is not used"


@dataclass(slots=True)
class SignalMonitor:
    """Once it is shared, it is not changed: `after` gives a new one."""

    topic: str = ""  # of the latest reading; empty until there is one
    stamp: int = 0  # of the latest that was not a REPEAT
    value: Values = ()  # as the sensor gave it
    evidence: Evidence = Evidence.NEW  # of the latest
    period: float = 0.0  # ns; 0 until there are two
    repeats: int = 0  # of this value
    changes: int = 0
    step: float = 0.0  # size of the last change
    usual_repeats: float = 0.0
    irregularity: float = 0.0  # share of changes whose size differs from the one before
    is_refuted: bool = False  # the estimate has moved away from this value, or it never changed
    is_noise_stated: bool = False  # by the latest message
    source: Channel | None = None  # that the latest reading was reduced from
    group: tuple[tuple[int, Values], ...] = ()  # stamps and values, until there are four
    groups: int = 0
    roughness: float = 0.0  # share of those groups that zigzag far beyond the stated noise

    @property
    def is_noisy(self) -> bool:
        return self.irregularity > thresholds.NOISY_SHARE

    @property
    def is_rough(self) -> bool:
        """Whether the readings alone, with no track, show that their noise is understated."""
        is_proven = 4 * self.groups >= thresholds.PROVEN_READINGS
        return is_proven and self.roughness > thresholds.ROUGH_SHARE

    @property
    def is_stuck(self) -> bool:
        if self.is_refuted or self.evidence is not Evidence.REPEAT:
            return self.is_refuted
        usual = thresholds.STUCK_RUNS * (1.0 + self.usual_repeats)
        return self.repeats >= max(thresholds.STUCK_REPEATS, usual)

    def is_recent(self, then: int, now: int) -> bool:
        """Whether so short a time has passed that this channel cannot be called silent."""
        gap = now - then
        return gap <= thresholds.SILENCE or gap <= thresholds.SILENT_PERIODS * self.period

    def after(self, observation: Observation, stamp: int, topic: str) -> SignalMonitor:
        new = SignalMonitor(*_FIELDS(self))
        new.topic, new.is_noise_stated = topic, observation.is_noise_stated
        new.source = observation.source
        if not self.topic:
            new.stamp, new.value = stamp, observation.given
            return new
        if step := math.dist(observation.given, self.value):
            new._note_change(step, observation.stddev)
            # Readings of changing points of the target zigzag with no noise at all.
            new.group = () if new.source else (*self.group, (stamp, observation.value))
            if len(new.group) == 4:
                new._note_group(observation)
        else:
            new.repeats += 1
            if self.is_noisy or self.is_refuted:
                new.evidence = Evidence.REPEAT
                return new
        # Among fine steps a single repeat is chance, and leaving it out would bias the rest.
        is_coarse = 1.0 + new.usual_repeats > thresholds.COARSE_RUN or new.repeats > (
            new.changes > 0
        )
        new.evidence = Evidence.BOUND if is_coarse and not new.is_noisy else Evidence.NEW
        gap, period = stamp - self.stamp, self.period
        if gap > 0 and gap != period:  # it may be a blackout, so the period changes slowly
            new.period = min(max(gap, 0.8 * period), 2.0 * period) if period else gap
        new.stamp, new.value = stamp, observation.given
        return new

    def _note_change(self, step: float, stddev: float) -> None:
        if changes := self.changes:
            is_other = abs(step - self.step) > 0.02 * step + 0.05 * stddev
            memory = changes if changes < _MEMORY else _MEMORY
            self.irregularity += (is_other - self.irregularity) / memory
        self.changes = changes + 1
        if self.repeats or self.usual_repeats:
            # A spell of being stuck must not come to look usual.
            repeats = min(self.repeats, thresholds.STUCK_REPEATS * (1.0 + self.usual_repeats))
            self.usual_repeats += (repeats - self.usual_repeats) / min(self.changes, _MEMORY)
        self.step, self.repeats, self.is_refuted = step, 0, False

    def _note_group(self, observation: Observation) -> None:
        """Noise puts the inner two on opposite sides of the lines between their neighbours."""
        (t0, a), (t1, b), (t2, c), (t3, d) = self.group
        first, second = (t1 - t0) / max(t2 - t0, 1), (t2 - t1) / max(t3 - t1, 1)
        zigzag = 0.0
        for w, x, y, z in zip(a, b, c, d, strict=True):
            zigzag -= (x - w - first * (y - w)) * (y - x - second * (z - x))
        self.group, self.groups = (), self.groups + 1
        channel = observation.channel
        is_flip = channel.is_directional and zigzag > 1.0  # a whole radian is no noise
        variance = channel.degrees * observation.stddev**2
        is_rough = zigzag > variance / thresholds.OVERSTATED_NIS and not is_flip
        self.roughness += (is_rough - self.roughness) / min(self.groups, 2 * _MEMORY)

    def never_changed(self, stddev: float) -> bool:
        """Whether it has kept its first value, with more digits than rounding would leave."""
        if self.changes or self.repeats < thresholds.STUCK_REPEATS or not stddev:
            return False
        finest = 10.0 ** math.floor(math.log10(_FINEST_ROUNDING * stddev))
        counts = (abs(part) / finest for part in self.value)
        return any(abs(count - round(count)) > _SINGLE_PRECISION * count for count in counts)

    def refuted(self) -> SignalMonitor:
        new = SignalMonitor(*_FIELDS(self))
        new.is_refuted = True
        return new


_FIELDS = attrgetter(*SignalMonitor.__slots__)
UNHEARD = SignalMonitor()


def how_to_raise_noise(channel: Channel, signal: SignalMonitor) -> str:
    setting = (signal.source or channel).noise_settings[0]
    if signal.is_noise_stated:
        return f"its messages understate its noise: raise that, or leave it zero and set {setting}"
    return f"raise {setting}, or run 'eqf-relnav tune'"
