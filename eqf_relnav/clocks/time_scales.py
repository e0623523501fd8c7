"""The offsets that a mix-up of time scales or zones gives."""

from __future__ import annotations

from eqf_relnav.common.stamps import SECOND, nanoseconds

STEADY = SECOND // 2  # the spread of a steady offset, and the latency allowed on a time scale's
_TIME_SCALES = {  # s by which stamps lead the clock
    18.0: "GPS time for UTC",
    37.0: "TAI for UTC",
    69.184: "TT for UTC",
    19.0: "TAI for GPS time",
    -18.0: "UTC where the clock is on GPS time, or leap seconds taken off twice",
    -37.0: "UTC where the clock is on TAI, or leap seconds taken off twice",
    -69.184: "UTC where the clock is on TT",
    -19.0: "GPS time where the clock is on TAI",
}


def time_scale(offset: int) -> str | None:
    """The mix-up that puts stamps this many nanoseconds ahead of the clock, if there is one."""
    zones = {1800.0 * k: "local time for UTC" for k in range(-24, 29) if abs(k) > 1}
    for seconds, name in (_TIME_SCALES | zones).items():
        if -STEADY // 5 <= nanoseconds(seconds) - offset <= STEADY:
            return name
    return None


def describe_offset(offset: int) -> str:
    return f"{abs(offset) / SECOND:.1f} s {'ahead of' if offset > 0 else 'behind'}"
